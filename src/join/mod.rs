//! Pairs and clusters of near duplicates.
