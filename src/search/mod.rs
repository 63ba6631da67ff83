//! The ways to pick rows for a query, and the planner that chooses among them.
