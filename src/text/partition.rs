//! The join of texts in shares, for a cluster. Not covered by any promise.
//!
//! Every bucket belongs to one share, and a text goes to each share that has a bucket of its
//! prefix. All shares use the order that one machine would have learned. So, if each has its texts
//! in their first order, together they report the very pairs that one machine would, each once.

use super::join::{Task, TextJoin};
use super::options::Options;
use super::order::Order;
use super::pairs::Pairs;
use crate::hash::text::mix;
use crate::join::collect;
use crate::support::{Result, invalid, memory, work};

/// The places, among this many texts, of those that [`Shares::learn`] takes, in its order.
pub fn sample(total: usize) -> Vec<usize> {
    Order::sample(total)
}

/// What every machine must know of a join.
pub struct Shares<'a> {
    /// The options of the join.
    pub options: Options<'a>,
    /// How many texts there are in all.
    pub total: usize,
    /// How many shares there are.
    pub count: u32,
}

impl Shares<'_> {
    /// The order of the shingles, as bytes for the other calls.
    pub fn learn(&self, sample: &[&str]) -> Result<Vec<u8>> {
        let join = TextJoin::new(&sample, self.total, &self.options)?;
        Ok(join.learn(&rows_of(sample)?)?.into_bytes())
    }

    /// Each text's row with each share that needs it, as two columns.
    pub fn deal(&self, order: &[u8], texts: &[&str]) -> Result<(Vec<u32>, Vec<u32>)> {
        let join = TextJoin::new(&texts, self.total, &self.options)?;
        let order = read_order(order)?;
        let mut reader = join.reader();
        let mut summariser = join.summariser(&order);
        let mut rows = Vec::new();
        let mut shares = Vec::new();
        for row in 0..texts.len() as u32 {
            work::check()?;
            let (prefix, _) = summariser.prefix(reader.set(row)?.items())?;
            let mut own: Vec<u32> = prefix.iter().map(|&rank| self.share_of(rank)).collect();
            own.sort_unstable();
            own.dedup();
            for share in own {
                memory::push(&mut rows, row, "the shuffle")?;
                memory::push(&mut shares, share, "the shuffle")?;
            }
        }
        Ok((rows, shares))
    }

    /// The pairs that one share reports, given the texts that were dealt to it.
    pub fn pairs(&self, order: &[u8], share: u32, texts: &[&str]) -> Result<Pairs> {
        let join = TextJoin::new(&texts, self.total, &self.options)?;
        let task = Task {
            rows: &rows_of(texts)?,
            boundary: None,
            parent: None,
            ranks: &|rank| self.share_of(rank) == share,
        };
        let order = read_order(order)?;
        Pairs::gather(|report| join.run(task, &order, report))
    }

    fn share_of(&self, rank: u64) -> u32 {
        (((mix(rank) >> 32) * u64::from(self.count)) >> 32) as u32
    }
}

fn rows_of(texts: &[&str]) -> Result<Vec<u32>> {
    collect(0..texts.len() as u32)
}

fn read_order(bytes: &[u8]) -> Result<Order> {
    Order::from_bytes(bytes).ok_or_else(|| invalid!("order: found bytes that `learn` did not give"))
}
