//! Takes a saved file apart and puts it together with fresh checksums, as `docs/file-format.md`
//! says. The `open` fuzz target shares it.

#[derive(Clone)]
pub struct Section {
    pub name: [u8; 64],
    pub version: u32,
    pub flags: u32,
    pub bytes: Vec<u8>,
}

#[derive(Clone)]
pub struct File {
    pub kind: u32,
    pub sections: Vec<Section>,
    /// The contents of the log's records.
    pub records: Vec<Vec<u8>>,
}

fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rev()
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}

impl File {
    /// Takes apart a file that is sound.
    pub fn parse(file: &[u8]) -> Self {
        let section = |entry: &[u8]| Section {
            name: entry[..64].try_into().unwrap(),
            version: number(&entry[80..84]) as u32,
            flags: number(&entry[84..88]) as u32,
            bytes: file[number(&entry[64..72]) as usize..][..number(&entry[72..80]) as usize]
                .to_vec(),
        };
        let (file, mut log) = file.split_at(number(&file[16..24]) as usize);
        let table = &file[number(&file[24..32]) as usize..];
        let mut records = Vec::new();
        while let Some(contents) = log
            .get(16..)
            .and_then(|rest| rest.get(..number(&log[..8]) as usize))
        {
            records.push(contents.to_vec());
            log = &log[17 + contents.len()..];
        }
        Self {
            kind: number(&file[12..16]) as u32,
            sections: table.chunks(96).map(section).collect(),
            records,
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut file = self.without_log();
        self.append_log(&mut file);
        file
    }

    pub fn append_log(&self, file: &mut Vec<u8>) {
        let crc = |start: u32, bytes: &[u8]| {
            let mut hasher = crc32fast::Hasher::new_with_initial(start);
            hasher.update(bytes);
            hasher.finalize()
        };
        let table = number(&file[32..36]) as u32;
        let mut running = table;
        for contents in &self.records {
            let offset = file.len();
            running = crc(running, contents);
            file.extend((contents.len() as u64).to_le_bytes());
            file.extend(running.to_le_bytes());
            file.extend(crc(table ^ offset as u32, &file[offset..]).to_le_bytes());
            file.extend(contents);
            file.push(0xFF);
        }
    }

    pub fn without_log(&self) -> Vec<u8> {
        let version = if self.records.is_empty() { 1 } else { 2 };
        let mut file = vec![0; 64];
        let mut table = Vec::<u8>::new();
        for Section {
            name,
            version,
            flags,
            bytes,
        } in &self.sections
        {
            table.extend(name);
            table.extend(
                [file.len() as u64, bytes.len() as u64]
                    .map(u64::to_le_bytes)
                    .as_flattened(),
            );
            table.extend(
                [*version, *flags, crc32fast::hash(bytes), 0]
                    .map(u32::to_le_bytes)
                    .as_flattened(),
            );
            file.extend(bytes);
            file.resize(file.len().next_multiple_of(64), 0);
        }
        let sizes = [file.len() + table.len(), file.len()].map(|size| (size as u64).to_le_bytes());
        file[..8].copy_from_slice(b"\x89NEARBIT");
        file[8..16].copy_from_slice([version, self.kind].map(u32::to_le_bytes).as_flattened());
        file[16..32].copy_from_slice(sizes.as_flattened());
        file.extend(table);
        seal(&mut file);
        file
    }
}

/// Makes the checksums of the table and of the header right, whatever they hold. There is no log
/// yet.
pub fn seal(file: &mut [u8]) {
    let table = crc32fast::hash(
        file.get(number(&file[24..32]) as usize..)
            .unwrap_or_default(),
    );
    file[32..36].copy_from_slice(&table.to_le_bytes());
    let header = crc32fast::hash(&file[..60]);
    file[60..64].copy_from_slice(&header.to_le_bytes());
}
