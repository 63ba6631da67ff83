//! Records a writer's calls, and opens each file that a loss of power between two of them could
//! leave. `NEARBIT_POWER_STEPS` makes it longer.

use std::collections::HashMap;
use std::fs;
use std::sync::{Arc, Mutex};

use nearbit::internals::{Call, watch};
use nearbit::{Index, Maintenance};

use super::history::{Contents, Step, rounds, saved, states, writer};

const SECTOR: usize = 512;

enum Event {
    Change(u64, Change),
    Sync(u64),
    Rename(u64),
    SyncFolder,
    Acknowledged,
}

enum Change {
    Write(usize, Vec<u8>),
    Truncate(usize),
}

impl Change {
    fn make(&self, file: &mut Vec<u8>) {
        match *self {
            Self::Write(offset, ref bytes) => {
                let end = offset + bytes.len();
                file.resize(file.len().max(end), 0);
                file[offset..end].copy_from_slice(bytes);
            }
            Self::Truncate(size) => file.truncate(size),
        }
    }

    /// What may reach the disk of an append: its start, with or without zeros after it, or all but
    /// a sector.
    fn torn(&self, size: usize) -> Vec<Self> {
        let Self::Write(offset, ref bytes) = *self else {
            return Vec::new();
        };
        if offset < size {
            assert!(
                offset + bytes.len() <= SECTOR,
                "only the header is written over"
            );
            return Vec::new();
        }
        let length = bytes.len();
        let without = |hole: std::ops::Range<usize>| {
            let mut bytes = bytes.clone();
            bytes[hole.start.min(length)..hole.end.min(length)].fill(0);
            Self::Write(offset, bytes)
        };
        let mut torn = Vec::new();
        for cut in [0, 9, 16, length / 2, length - 1] {
            torn.push(Self::Write(offset, bytes[..cut].to_vec()));
            torn.push(without(cut..length));
        }
        let first = SECTOR - offset % SECTOR;
        torn.extend([without(0..first), without(first..first + SECTOR)]);
        torn
    }
}

#[derive(Default)]
struct File {
    synced: Vec<u8>,
    pending: Vec<Change>,
}

impl File {
    /// Each prefix of the pending changes, also with the next one torn, and each change by itself.
    fn possible(&self) -> Vec<Vec<u8>> {
        let after = |change: &Change, before: &Vec<u8>| {
            let mut file = before.clone();
            change.make(&mut file);
            file
        };
        let mut prefix = self.synced.clone();
        let mut possible = vec![prefix.clone()];
        for (number, change) in self.pending.iter().enumerate() {
            possible.extend(
                change
                    .torn(prefix.len())
                    .iter()
                    .map(|torn| after(torn, &prefix)),
            );
            change.make(&mut prefix);
            possible.push(prefix.clone());
            if number > 0 {
                possible.push(after(change, &self.synced));
            }
        }
        possible
    }
}

/// The file at the start, and the events of making these steps in it.
fn record(steps: &[Step], maintenance: Maintenance) -> (Vec<u8>, Vec<Event>) {
    let (folder, path) = saved(0);
    let start = fs::read(&path).unwrap();
    let events = Arc::new(Mutex::new(Vec::new()));
    let recorded = events.clone();
    let _watch = watch(folder.path(), move |call| {
        recorded.lock().unwrap().push(match call {
            Call::Write {
                file,
                offset,
                bytes,
            } => Event::Change(file, Change::Write(offset as usize, bytes.to_vec())),
            Call::Truncate { file, size } => Event::Change(file, Change::Truncate(size as usize)),
            Call::Sync { file } => Event::Sync(file),
            Call::Rename { file } => Event::Rename(file),
            Call::SyncFolder => Event::SyncFolder,
        });
        Ok(())
    })
    .unwrap();
    let index = writer(&path, maintenance);
    for step in steps {
        step.make(&index, &path).unwrap();
        events.lock().unwrap().push(Event::Acknowledged);
    }
    index.close().unwrap();
    let events = std::mem::take(&mut *events.lock().unwrap());
    (start, events)
}

#[test]
fn every_file_that_a_power_loss_can_leave_has_the_acknowledged_changes() {
    let count = rounds("NEARBIT_POWER_STEPS", 17);
    let steps: Vec<_> = (0..count)
        .map(|number| Step::numbered(number, 1100))
        .collect();
    let states = states(&steps);
    for maintenance in [Maintenance::Inline, Maintenance::Background] {
        let (start, events) = record(&steps, maintenance);
        let Event::Sync(first) = events[0] else {
            panic!("a writer first syncs what it found");
        };
        let mut files = HashMap::from([(
            first,
            File {
                synced: start,
                pending: Vec::new(),
            },
        )]);
        // The files that the path may lead to: one, or more until the folder is synced.
        let mut named = vec![first];
        let mut acknowledged = 0;
        let mut renames = 0;
        for (number, event) in events.into_iter().enumerate() {
            match event {
                Event::Change(file, change) => files.entry(file).or_default().pending.push(change),
                Event::Sync(file) => {
                    let File { synced, pending } = files.entry(file).or_default();
                    pending.drain(..).for_each(|change| change.make(synced));
                }
                Event::Rename(file) => {
                    named.push(file);
                    renames += 1;
                }
                Event::SyncFolder => drop(named.drain(..named.len() - 1)),
                Event::Acknowledged => acknowledged += 1,
            }
            for bytes in named.iter().flat_map(|file| files[file].possible()) {
                let found = Contents::of(&Index::from_bytes(&bytes).unwrap());
                let mut allowed = states[acknowledged..].iter().take(2);
                assert!(
                    allowed.any(|state| *state == found),
                    "{maintenance}, event {number}"
                );
            }
        }
        assert!(
            renames >= 2,
            "{maintenance}: the steps made {renames} rewrites"
        );
    }
}
