//! [`Tables`] in a file.

use super::buckets::Buckets;
use super::points::Points;
use super::{Family, Guarantee, Tables};
use crate::hash::families::{Functions, Keyer, Law};
use crate::index::options::check_count;
use crate::rows::Roster;
use crate::store::{Kind, Origin, Reader, Stored, Writer, damaged, stored_methods};
use crate::support::{Result, simd};

impl Tables {
    /// - `shape`, seven u64: the family (bits, hyperplane, voronoi, cross-polytope, gaussian, cauchy,
    ///   grid, from 0), dim, k, L, the seed, the centres or 0, and the bits of the f64 width or 0.
    /// - `guarantee`, only after a design, six f64: the radius, c, the success probability, p1, p2,
    ///   and a bound on the chance that a far row shares one key.
    /// - `functions`: k.L draws, rounded up to panels of 16. A panel has the first term of each of
    ///   its draws, then the second, and so on. A draw of the bits family is one u32, the position
    ///   of its bit; the others are the f32 that `kernel::families::Rule` lists.
    /// - The roster's sections, and `codes` (packed) or `vectors` (f32, of length 1 for an angle).
    fn write_essentials(&self, writer: &mut Writer<'_>) -> Result<()> {
        let family = Family::ALL
            .iter()
            .take_while(|&&family| family != self.family())
            .count();
        let [family, dim, hashes, tables, centres] = [
            family,
            self.dim(),
            self.hashes(),
            self.tables(),
            self.centres().unwrap_or(0),
        ]
        .map(|n| n as u64);
        let width = self.width().map_or(0, f64::to_bits);
        writer.slice(
            "shape",
            &[family, dim, hashes, tables, self.seed, centres, width],
        )?;
        if let Some(guarantee) = self.guarantee {
            writer.slice("guarantee", &guarantee.to_numbers())?;
        }
        self.buckets.keyer().functions().write(writer)?;
        self.roster.write(writer)?;
        self.points.write(writer)
    }
}

impl Stored for Tables {
    const KIND: Kind = Kind::Tables;

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.write_essentials(writer)?;
        self.buckets.write(writer)
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let [family, dim, hashes, tables, seed, centres, width] =
            reader.numbers::<u64, 7>("shape")?;
        let [family, dim, hashes, tables, centres] = [family, dim, hashes, tables, centres]
            .map(|number| number.try_into().unwrap_or(usize::MAX));
        let family = *Family::ALL
            .get(family)
            .ok_or_else(|| damaged!("it names the unknown family {family}"))?;
        let law = Law::new(
            family,
            dim,
            (width != 0).then(|| f64::from_bits(width)),
            (centres != 0).then_some(centres),
        )?;
        check_count(hashes, "hashes")?;
        check_count(tables, "tables")?;
        let designed = reader
            .has("guarantee")
            .then(|| Guarantee::from_numbers(&law, reader.numbers("guarantee")?));
        let (guarantee, roster) = (designed.transpose()?, Roster::read(reader)?);
        let points = Points::read(reader, &law, roster.rows())?;
        let mut buckets = Buckets::new(Keyer::new(
            Functions::read(reader, law, hashes.saturating_mul(tables))?,
            hashes,
        )?);
        if !buckets.read(reader, roster.rows())? && roster.rows() > 0 {
            buckets.grow(buckets.prepare(simd()?, points.block())?);
        }
        Ok(Self {
            buckets,
            points,
            roster,
            guarantee,
            seed,
            origin: reader.origin(),
        })
    }

    fn origin(&self) -> &Origin {
        &self.origin
    }

    fn verify(&self) -> Result<()> {
        self.buckets.keyer().functions().verify()?;
        self.points.verify()
    }
}

stored_methods!(Tables);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lsh::Options;

    /// What a release with other derived sections writes, as far as this one can tell.
    struct Bare(Tables);

    impl Stored for Bare {
        const KIND: Kind = Kind::Tables;

        fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
            self.0.write_essentials(writer)
        }

        fn read(reader: &Reader<'_>) -> Result<Self> {
            Tables::read(reader).map(Self)
        }

        fn origin(&self) -> &Origin {
            self.0.origin()
        }
    }

    #[test]
    fn missing_tables_are_rebuilt_from_the_rows() {
        let rows: Vec<u8> = (0..600_u32).map(|at| (at * at % 251) as u8 | 1).collect();
        for (family, dim) in [(Family::Bits, 21), (Family::Hyperplane, 3)] {
            let mut tables = Tables::new(family, dim, 9, 5, &Options::new()).unwrap();
            tables.add(&rows).unwrap();
            tables.remove(&[4, 100]).unwrap();
            let expected = tables.search(&rows, 20).unwrap();
            let rebuilt =
                Tables::from_bytes(&crate::store::to_bytes(&Bare(tables)).unwrap()).unwrap();
            assert_eq!(rebuilt.search(&rows, 20).unwrap(), expected);
        }
    }
}
