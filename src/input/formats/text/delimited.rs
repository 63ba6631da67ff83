//! Text with a row on each line: CSV, TSV, a code and a label, PDQ lists and FPS.

use super::copy::{self, Escapes};
use super::encoding::Utf8;
use super::frame;
use super::header::{self, Start};
use super::plain::Splitter;
use super::sniff::{self, Layout, Line};
use super::split::{Dialect, MOST_FIELDS, Quotes, Surplus};
use crate::input::error::{SKIP_ADVICE, bad_file};
use crate::input::formats::source::{BLOCK, LONGEST_LINE, Source, line_too_long};
use crate::input::options::{Format, ReadOptions};
use crate::input::table::token::{Token, classify};
use crate::input::table::{About, Cell, Column, Place, Spelling, Table, Visit, quote};
use crate::support::{Error, Result, memory};

struct Delimited {
    source: Source,
    about: About,
    columns: Vec<Column>,
    dialect: Dialect,
    key: usize,
    /// The offset and the line number at which the rows start.
    start: (u64, u64),
    /// The header's line. Files that were joined end to end repeat it.
    header: Option<Vec<u8>>,
    /// For fields written as `name=value`, what to strip from each.
    prefixes: Vec<Vec<u8>>,
    /// The fields that most lines have.
    usual_fields: usize,
    skip_bad_rows: bool,
}

fn too_many_fields() -> Error {
    bad_file!("found more than {MOST_FIELDS} fields, expected a row on each line")
}

pub(super) fn open(
    text: Utf8,
    head: &[u8],
    format: Format,
    options: &ReadOptions,
    mut about: About,
) -> Result<Box<dyn Table>> {
    let Utf8 {
        source,
        may_have_escapes,
    } = text;
    // A few samples of the head are held at once, each with a cell for every field.
    let fields = head.iter().filter(|byte| b",;|\t ".contains(byte)).count();
    memory::ensure(
        (fields * 8 * size_of::<Cell<'_>>()) as u128,
        "the first lines",
    )?;
    let whole = head.len() as u64 == source.len();
    let mut layout = sniff::layout(
        head,
        whole,
        format,
        matches!(
            options.format,
            Some(Format::Csv | Format::Tsv | Format::PgCopy)
        ),
    );
    let escapes = match options.format {
        Some(Format::PgCopy) => Escapes::Sure,
        Some(Format::Tsv) => Escapes::No,
        _ if may_have_escapes && layout.dialect.delimiter == b'\t' && layout.fields > 1 => {
            copy::escapes(&source)?
        }
        _ => Escapes::No,
    };
    if escapes != Escapes::No && layout.dialect.quotes == Quotes::WhereNeeded {
        layout.dialect.quotes = Quotes::Never;
    }
    let skip_bad_rows = options.skip_bad_rows;
    let mut lines = sniff::sample(
        head,
        whole,
        &Dialect {
            surplus: Surplus::Split,
            ..layout.dialect
        },
    );
    if let Some(line) = lines.iter().find(|line| line.cells.len() > MOST_FIELDS) {
        return Err(too_many_fields().at(Place::Line(line.number)));
    }
    read_fps_header(&lines, format, &mut about)?;
    if about.fps {
        layout.key = 0;
        let delimiter = if head.contains(&b'\t') { b'\t' } else { b' ' };
        let surplus = if delimiter == b' ' {
            Surplus::InLast(2)
        } else {
            Surplus::InLast(3)
        };
        layout.dialect = Dialect {
            delimiter,
            extra: None,
            quotes: Quotes::Never,
            surplus,
            ..layout.dialect
        };
    }
    if about.fps || layout.dialect.surplus == Surplus::InFirst {
        lines = sniff::sample(head, whole, &layout.dialect);
    }
    let options = if about.fps {
        &ReadOptions::new().header(false)
    } else {
        options
    };
    let below_rules = frame::remove_rules(&mut lines);
    let is_table = matches!(format, Format::Csv | Format::Tsv) || below_rules.is_some();
    let Start {
        header,
        data,
        notes,
    } = header::find(&lines, &layout, options, is_table)?;
    about.notes.extend(notes);
    if layout.wide {
        check_labels(&lines[data..], &layout, &mut about)?;
    }
    about.format = describe(&layout, &about, header.is_some());
    let start = match lines.get(data) {
        Some(line) => (line.offset as u64, line.number),
        None => lines
            .last()
            .map(Line::end)
            .max(below_rules)
            .unwrap_or((0, 1)),
    };
    let Layout { dialect, key, .. } = layout;
    let mut table = Delimited {
        source,
        about,
        columns: Vec::new(),
        dialect,
        key,
        start,
        header: None,
        prefixes: Vec::new(),
        usual_fields: layout.fields,
        skip_bad_rows,
    };
    match header {
        Some(header) => table.name_from_header(&lines[header], &layout),
        None => table.name_from_rows(lines.get(data), &layout),
    }
    if escapes != Escapes::No && !table.about.fps {
        table.about.format += ", with the escapes of PostgreSQL's COPY";
        table
            .columns
            .iter_mut()
            .for_each(|column| column.spelling = Spelling::Escaped);
        let note = "read its backslashes as the escapes of PostgreSQL's COPY; --input-format tsv keeps them";
        table
            .about
            .notes
            .extend((escapes == Escapes::Likely).then(|| note.into()));
    }
    Ok(Box::new(table))
}

/// Guards against a number that could belong to the label or to the vector after it, in every row.
fn check_labels(rows: &[Line<'_>], layout: &Layout, about: &mut About) -> Result<()> {
    let Some(Line { number, text, .. }) = rows.first() else {
        return Ok(());
    };
    let spaces = |text: &[u8]| memchr::memchr_iter(b' ', text.trim_ascii()).count();
    let is_parted = |line: &Line<'_>| {
        let mut parts = line
            .text
            .trim_ascii()
            .split(|&byte| byte == b'\t')
            .map(spaces);
        matches!(
            (parts.next(), parts.next(), parts.next()),
            (Some(1..), Some(1..), None)
        )
    };
    if layout.dialect.delimiter == b' '
        && layout.dialect.quotes == Quotes::Never
        && rows.iter().all(is_parted)
    {
        return Err(bad_file!(
            "line {number}: found spaces on both sides of a tab in {}, expected one delimiter",
            quote(text.trim_ascii())
        ));
    }
    let ends_in_value = |line: &Line<'_>| {
        let mut parts = line
            .field(0)
            .rsplit(|byte| b" \t,;|:".contains(byte))
            .map(classify);
        matches!(
            (parts.next(), parts.next()),
            (Some(Token::Real(..)), Some(_))
        )
    };
    if rows.iter().all(ends_in_value) {
        let label = quote(rows[0].field(0));
        about.notes.push(format!(
            "line {number}: took {label} for a label, though it ends in a number"
        ));
    }
    Ok(())
}

/// FPS files start with `#FPS1` and lines of `#key=value`, all of which are optional.
fn read_fps_header(lines: &[Line<'_>], format: Format, about: &mut About) -> Result<()> {
    about.fps = format == Format::Fps;
    let texts = lines.iter().map(|line| {
        line.text
            .strip_prefix(super::encoding::BOM)
            .unwrap_or(line.text)
    });
    for (text, line) in texts
        .map(<[u8]>::trim_ascii)
        .zip(lines)
        .take_while(|(_, line)| sniff::weight(line.field(0)) == 0)
    {
        about.fps |= text.starts_with(b"#FPS1");
        if let Some(value) = text.strip_prefix(b"#num_bits=") {
            let bits = String::from_utf8_lossy(value)
                .trim()
                .parse()
                .ok()
                .filter(|&bits| bits > 0 && bits < 1 << 24);
            let wrong = || {
                bad_file!(
                    "line {}: found {}, expected a number of bits",
                    line.number,
                    quote(value)
                )
            };
            (about.fps, about.bits) = (true, Some(bits.ok_or_else(wrong)?));
        }
    }
    about.fixed_columns = about.fps;
    Ok(())
}

fn describe(layout: &Layout, about: &About, has_header: bool) -> String {
    let kind = match layout.dialect.delimiter {
        _ if about.fps => "FPS",
        _ if layout.dialect.quotes == Quotes::Sql => "SQL literals",
        _ if layout.fields == 1 => "text",
        b',' => "CSV",
        b'\t' => "tab-separated text",
        b';' => "CSV with semicolons",
        b'|' => "text separated by bars",
        _ => "text separated by spaces",
    };
    format!(
        "{kind}{}{}",
        about.format,
        if has_header { ", with a header" } else { "" }
    )
}

impl Delimited {
    fn name_from_header(&mut self, line: &Line<'_>, layout: &Layout) {
        let spaced = self.dialect.delimiter == b' ';
        let mut names: Vec<_> = line.fields().map(header::name).collect();
        if spaced && line.field(0) == b"#" {
            names.remove(0);
        }
        if names.len() + 1 == layout.fields && layout.key > 0 && layout.fields > 2 {
            names.insert(0, String::new());
        }
        self.columns = names.into_iter().map(Column::named).collect();
        self.header = Some(
            line.text
                .strip_prefix(super::encoding::BOM)
                .unwrap_or(line.text)
                .trim_ascii()
                .to_vec(),
        );
        match self.dialect.surplus {
            Surplus::InLast(_) if spaced => {
                let fields = self.columns.len().max(self.key + 2);
                self.dialect.surplus = Surplus::InLast(fields);
                self.columns.resize_with(fields, Column::default);
            }
            Surplus::InFirst if spaced => {}
            Surplus::InFirst => {
                // Split in two, the header hid its own number of fields.
                self.dialect.surplus = Surplus::Split;
                let mut cells = Vec::new();
                self.dialect.split(line.text, true, &mut cells);
                self.columns = cells
                    .iter()
                    .map(|cell| Column::named(header::name(cell.as_text())))
                    .collect();
                self.key = self.columns.len() - 1;
            }
            _ => self.dialect.surplus = Surplus::Split,
        }
    }

    fn name_from_rows(&mut self, first: Option<&Line<'_>>, layout: &Layout) {
        let count = if let Surplus::InLast(count) = self.dialect.surplus {
            count
        } else {
            layout.fields
        };
        self.columns = vec![Column::default(); count];
        let Some(first) = first.filter(|line| line.field(self.key).starts_with(b"hash=")) else {
            return;
        };
        let prefix = |field: &[u8]| {
            let len = field
                .iter()
                .take_while(|byte| byte.is_ascii_alphabetic() || **byte == b'_')
                .count();
            if len > 0 && field.get(len) == Some(&b'=') {
                field[..=len].to_vec()
            } else {
                Vec::new()
            }
        };
        self.prefixes = first.fields().map(prefix).collect();
        let mut prefixes = self.prefixes.iter();
        let file_name = prefixes.clone().position(|prefix| prefix == b"filename=");
        let last = prefixes.rposition(|prefix| !prefix.is_empty());
        // In PDQ's lines the file's name comes last, and may hold `word=` itself.
        let is_pdq = |at: usize| self.prefixes[..at] == [&b"hash="[..], b"quality="];
        let file_name = file_name.filter(|&at| Some(at) == last || is_pdq(at));
        if let Some(last) = file_name.or(last.filter(|&last| last >= count)) {
            self.dialect.surplus = Surplus::InLast(last + 1);
            self.columns.resize_with(last + 1, Column::default);
            self.prefixes.truncate(last + 1);
        }
        for (column, prefix) in self.columns.iter_mut().zip(&self.prefixes) {
            column.name = prefix.strip_suffix(b"=").map(header::name);
        }
    }

    #[inline]
    fn is_row(&self, line: &[u8], cells: &[Cell<'_>]) -> bool {
        let key = cells.get(self.key).map_or(&b""[..], Cell::as_text);
        let line = line.strip_prefix(super::encoding::BOM).unwrap_or(line);
        let spaced = self.dialect.delimiter == b' ';
        // With every field there, "#2.jpg," is a row that lacks its code.
        let is_full = || {
            self.key > 0 && !spaced && cells.len() == self.columns.len() && !line.starts_with(b"# ")
        };
        !(key.len() <= 2 && sniff::is_blank(cells)
            || header::is_comment(line, key, spaced)
                && !is_full()
                && !header::is_vector(cells, self.columns.len())
            || self
                .header
                .as_deref()
                .is_some_and(|header| header == line.trim_ascii() && sniff::weight(key) == 0))
    }

    #[inline]
    fn visit_row(
        &self,
        cells: &mut Vec<Cell<'_>>,
        place: Place,
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        let count = self.columns.len();
        if cells.len() > count {
            if !sniff::is_blank(&cells[count..]) {
                return self.visit_overlong(cells.len(), place, visit);
            }
            cells.truncate(count);
        }
        // PDQ's tools end every line with the file's name, but leave out other fields on some.
        if let (Some(prefix), Some(last)) = (self.prefixes.last(), cells.last())
            && (1..self.prefixes.len()).contains(&cells.len())
            && !prefix.is_empty()
            && last.as_text().starts_with(prefix)
        {
            let at = cells.len() - 1;
            let absent = self.prefixes.len() - cells.len();
            cells.splice(at..at, std::iter::repeat_n(Cell::Missing, absent));
        }
        for (cell, prefix) in cells.iter_mut().zip(&self.prefixes) {
            if let Cell::Text(std::borrow::Cow::Borrowed(text)) = cell {
                *text = text.strip_prefix(&prefix[..]).unwrap_or(text);
            }
        }
        visit.show(cells, place)
    }

    /// In a line with too many fields, there is no telling which is the code.
    #[cold]
    fn visit_overlong(&self, found: usize, place: Place, visit: &mut Visit<'_>) -> Result<()> {
        let count = self.columns.len();
        if self.skip_bad_rows {
            return visit.show(
                &vec![Cell::Other("a line with too many fields"); count],
                place,
            );
        }
        let advice = if self.usual_fields <= count {
            format!("; {SKIP_ADVICE}")
        } else {
            String::new()
        };
        Err(bad_file!(
            "{place}: found {found} fields, expected {count}{advice}"
        ))
    }
}

impl Table for Delimited {
    fn about(&self) -> &About {
        &self.about
    }

    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn scan(&mut self, _: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()> {
        let (offset, mut number) = self.start;
        let mut fields = Vec::new();
        let Self { dialect, key, .. } = *self;
        let plain = Splitter {
            dialect,
            key,
            columns: self.columns.len(),
            header: self.header.as_deref(),
        };
        let may_be_plain = self.prefixes.is_empty() && dialect.quotes != Quotes::Sql;

        self.source.for_each_block(offset, |block, last| {
            // After each miss, more lines go the careful way before the plain one is tried again.
            let mut rest = block;
            let mut cells = Vec::new();
            let mut misses = 0;
            let mut careful = 0;
            if block.len() > BLOCK {
                memory::reserve(&mut cells, block.len().min(MOST_FIELDS + 1), "one line")?;
            }
            while !rest.is_empty() {
                if careful == 0 && may_be_plain {
                    let grid = plain.split(&rest[..rest.len().min(BLOCK)], &mut fields);
                    if grid.len() > 0 {
                        for row in visit.grid(&grid)?..grid.len() {
                            cells.clear();
                            cells.extend(grid.fields(row).map(|field| Cell::text(&rest[field])));
                            visit.show(&cells, Place::Line(number + row as u64))?;
                        }
                        (rest, number, misses) =
                            (&rest[grid.text.len()..], number + grid.len() as u64, 0);
                        continue;
                    }
                    misses += 1;
                    careful = misses;
                }
                let record = dialect.split(rest, last, &mut cells);
                let place = Place::Line(number);
                if record.as_ref().map_or(rest.len(), |record| record.len) >= LONGEST_LINE {
                    return Err(line_too_long().at(place));
                }
                if cells.len() > MOST_FIELDS {
                    return Err(too_many_fields().at(place));
                }
                let Some(record) = record else { break };
                if self.is_row(&rest[..record.len], &cells) {
                    self.visit_row(&mut cells, place, visit)?;
                }
                (rest, number) = (&rest[record.len..], number + record.lines);
                careful = u32::saturating_sub(careful, 1);
            }
            Ok(block.len() - rest.len())
        })
    }
}
