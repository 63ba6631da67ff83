//! Finds how the lines of a text are divided into fields, from a sample at its start.
//!
//! The delimiter that leaves the most digits standing alone in columns wins. Only the layout is
//! settled here: what the columns hold is decided from the whole file.

use super::split::{Dialect, Quotes, Surplus};
use super::sql;
use crate::input::formats::source::Source;
use crate::input::options::Format;
use crate::input::table::Cell;
use crate::input::table::names::{Role, role};
use crate::input::table::token::{Token, classify};
use crate::support::Result;

const SAMPLE_RECORDS: usize = 2000;

/// The start of the text: some dozens of lines at least, unless they are very long.
pub(super) fn head(source: &Source) -> Result<Vec<u8>> {
    let head = source.head(64 << 10)?;
    let lines = head.split(|byte| b"\r\n".contains(byte));
    if lines
        .filter(|line| !line.is_empty() && !line.starts_with(b"#"))
        .count()
        > 64
    {
        return Ok(head);
    }
    source.head(2 << 20)
}

/// A record of the sample that is not blank.
pub(super) struct Line<'a> {
    pub(super) offset: usize,
    pub(super) number: u64,
    pub(super) text: &'a [u8],
    pub(super) cells: Vec<Cell<'a>>,
}

impl Line<'_> {
    /// The offset and the number of the line after this one.
    pub(super) fn end(&self) -> (u64, u64) {
        ((self.offset + self.text.len()) as u64, self.number + 1)
    }

    pub(super) fn field(&self, at: usize) -> &[u8] {
        self.cells.get(at).map_or(b"", Cell::as_text)
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = &[u8]> {
        self.cells.iter().map(Cell::as_text)
    }
}

pub(super) fn is_blank(cells: &[Cell<'_>]) -> bool {
    // Old editors end a file with Ctrl-Z.
    cells
        .iter()
        .all(|cell| matches!(cell.as_text().trim_ascii(), b"" | b"\x1a" | b"\xc2\xa0"))
}

/// The first records of `head`, which is the `whole` file or only its start.
pub(super) fn sample<'a>(head: &'a [u8], whole: bool, dialect: &Dialect) -> Vec<Line<'a>> {
    let mut lines = Vec::new();
    let mut offset = 0;
    let mut number = 1;
    let mut counted = 0;
    while offset < head.len() && counted < SAMPLE_RECORDS {
        let mut cells = Vec::new();
        let split = dialect.split(&head[offset..], whole, &mut cells);
        // An open quote must not hide the rest of the sample.
        let is_cut = !head[offset..].contains(&dialect.newline) && !lines.is_empty();
        let Some(record) = split.or_else(|| dialect.split(&head[offset..], !is_cut, &mut cells))
        else {
            break;
        };
        let text = &head[offset..offset + record.len];
        if !is_blank(&cells) {
            counted += usize::from(!text.starts_with(b"#"));
            lines.push(Line {
                offset,
                number,
                text,
                cells,
            });
        }
        (offset, number) = (offset + record.len, number + record.lines);
    }
    lines
}

/// How many bytes of a field could be part of a row's code or vector.
pub(super) fn weight(field: &[u8]) -> usize {
    match classify(field) {
        Token::Missing | Token::Other => 0,
        // The comma may as well stand between two fields, which must not score less for it.
        Token::Real(_, Some(b',')) => field.len() - 1,
        Token::List(list) if !list.iter().any(u8::is_ascii_digit) && list.len() < 20 => 0,
        _ => field.len(),
    }
}

pub(super) struct Layout {
    pub(super) dialect: Dialect,
    /// A field that holds a code or a number in every row of data.
    pub(super) key: usize,
    /// How many fields most rows have.
    pub(super) fields: usize,
    /// Whether a row's numbers are spread over many fields.
    pub(super) wide: bool,
    score: usize,
}

/// The byte that ends lines. A field in quotes may hold any number of the other, so those outside
/// decide.
fn newline(head: &[u8], quote: u8) -> u8 {
    let count = |text: &[u8]| [b'\n', b'\r'].map(|byte| memchr::memchr_iter(byte, text).count());
    let outside = head.split(|&byte| byte == quote).step_by(2).map(count);
    let [feeds, returns] =
        match outside.fold([0, 0], |sum, more| [sum[0] + more[0], sum[1] + more[1]]) {
            // A stray quote hides all the rest.
            [0, 0] => count(head),
            counts => counts,
        };
    if feeds * 2 < returns { b'\r' } else { b'\n' }
}

pub(super) fn layout(head: &[u8], whole: bool, format: Format, forced: bool) -> Layout {
    let is_sql = !(forced && format != Format::Csv) && sql::resembles(head, whole);
    let newline = newline(head, if is_sql { b'\'' } else { b'"' });
    if is_sql {
        let dialect = Dialect {
            delimiter: b',',
            extra: None,
            newline,
            quotes: Quotes::Sql,
            surplus: Surplus::Split,
        };
        return judge(head, whole, dialect);
    }
    let delimiters: &[u8] = match format {
        Format::Csv if forced => b",;",
        Format::Tsv if forced => b"\t",
        Format::PgCopy => b"\t",
        Format::Csv => b",;\t| ",
        _ => b"\t,;| ",
    };
    let mut best: Option<Layout> = None;
    for &delimiter in delimiters
        .iter()
        .filter(|&&d| forced || b" \t".contains(&d) || head.contains(&d))
    {
        let dialect = Dialect {
            delimiter,
            extra: None,
            newline,
            quotes: Quotes::Always,
            surplus: Surplus::Split,
        };
        let layout = judge(head, whole, dialect);
        // Words inside labels can look like numbers, so spaces must do clearly better. So must a
        // delimiter that most lines lack.
        let beats = |best: &Layout| match (best.fields > 1, layout.fields > 1) {
            (false, true) => layout.score >= best.score,
            (false, false) if delimiter == b' ' => layout.score >= best.score,
            _ if delimiter == b' ' => layout.score * 2 > best.score * 3,
            _ => layout.score > best.score,
        };
        if best.as_ref().is_none_or(beats) {
            best = Some(layout);
        }
    }
    let best = best.expect("a space is always tried, unless a delimiter is forced");
    let parted = best
        .wide
        .then(|| with_extra_delimiter(head, whole, &best))
        .flatten();
    let steady = || with_steady_delimiter(head, whole, &best, delimiters);
    parted.or_else(steady).unwrap_or(best)
}

/// The layout by a delimiter that every line has equally often, if the commas that won are not in
/// the header. They then belong to the values, as in `1,500`.
fn with_steady_delimiter(
    head: &[u8],
    whole: bool,
    layout: &Layout,
    delimiters: &[u8],
) -> Option<Layout> {
    let lines = sample(head, whole, &layout.dialect);
    let texts = || {
        lines
            .iter()
            .map(|line| line.text)
            .filter(|text| !text.starts_with(b"#"))
    };
    let header = texts()
        .next()
        .filter(|header| layout.dialect.delimiter == b',' && !header.contains(&b','))?;
    let count = |text, delimiter| memchr::memchr_iter(delimiter, text).count();
    let is_steady = |&&delimiter: &&u8| {
        let expected = count(header, delimiter);
        delimiter != b' ' && expected > 0 && texts().all(|text| count(text, delimiter) == expected)
    };
    let delimiter = *delimiters.iter().find(is_steady)?;
    Some(judge(
        head,
        whole,
        Dialect {
            delimiter,
            surplus: Surplus::Split,
            ..layout.dialect
        },
    ))
}

/// The layout in which a second delimiter parts each label from a number that would be lost in it.
fn with_extra_delimiter(head: &[u8], whole: bool, layout: &Layout) -> Option<Layout> {
    let extras: &[u8] = if layout.dialect.delimiter == b' ' {
        b",;|"
    } else {
        b"\t"
    };
    let parted = |&extra: &u8| {
        let dialect = Dialect {
            extra: Some(extra),
            ..layout.dialect
        };
        let parted = judge(head, whole, dialect);
        let adds_a_number = parted.fields == layout.fields + 1 && parted.score > layout.score;
        (parted.wide && adds_a_number).then_some(parted)
    };
    extras
        .iter()
        .filter(|extra| head.contains(extra))
        .find_map(parted)
}

/// The value that occurs most often; of several, the last to be seen.
pub(super) fn commonest(values: impl Iterator<Item = usize>) -> Option<usize> {
    let mut counts = hashbrown::HashMap::<usize, (usize, usize)>::new();
    for (at, value) in values.enumerate() {
        let (count, last) = counts.entry(value).or_default();
        (*count, *last) = (*count + 1, at);
    }
    counts
        .into_iter()
        .max_by_key(|&(_, seen)| seen)
        .map(|(value, _)| value)
}

/// Whether `field`, which comes from `line`, stood in quotes there.
fn is_quoted_in(line: &[u8], field: &[u8]) -> bool {
    field.contains(&b'"') || memchr::memmem::find(line, &[b"\"", field, b"\""].concat()).is_some()
}

/// Whether the line could be a header whose last column holds the codes.
fn ends_in_name(line: &Line<'_>) -> bool {
    !line.text.starts_with(b"#")
        && line
            .fields()
            .last()
            .is_some_and(|name| role(&String::from_utf8_lossy(name)) == Role::Rows)
        && line
            .fields()
            .all(|name| role(&String::from_utf8_lossy(name)) != Role::Unknown)
}

/// For each field, whether the comma before it has a space after it in every line that has no
/// quotes, as in "Paris, France". Where the delimiter beside the code has none, such a comma is
/// part of a label.
fn commas_in_labels(lines: &[Line<'_>], dialect: &Dialect, fields: usize) -> Vec<bool> {
    let mut plain = lines
        .iter()
        .filter(|line| !line.text.contains(&b'"'))
        .peekable();
    let mut spaced = vec![dialect.delimiter == b',' && plain.peek().is_some(); fields];
    for line in plain.filter(|_| dialect.delimiter == b',') {
        for (spaced, field) in spaced.iter_mut().zip(line.text.split(|&byte| byte == b',')) {
            *spaced &= field.starts_with(b" ");
        }
    }
    spaced
}

fn judge(head: &[u8], whole: bool, mut dialect: Dialect) -> Layout {
    let spaced = dialect.delimiter == b' ';
    if spaced || dialect.delimiter == b'\t' {
        // Either all strings are quoted, as R writes them, or quotes are mostly part of the labels.
        let lines = sample(head, whole, &dialect);
        let is_quoted = |line: &&Line<'_>| {
            let text = line.text.trim_ascii();
            let quotes = |text: &[u8]| text.iter().filter(|&&byte| byte == b'"').count();
            let unquoted = line.fields().map(quotes).sum::<usize>() < quotes(text);
            let all_words_quoted = || {
                line.fields()
                    .all(|field| weight(field) > 0 || is_quoted_in(text, field))
            };
            unquoted && (!spaced || all_words_quoted())
        };
        let quoted = lines.iter().filter(is_quoted).count();
        let code_is_quoted =
            |field: &[u8]| matches!(field, [b'"', inner @ .., b'"'] if weight(inner) >= 8);
        let has_quoted_code =
            |line: &Line<'_>| line.text.split(u8::is_ascii_whitespace).any(code_is_quoted);
        if !(quoted * 10 >= lines.len() * 9 && quoted > 1
            || lines.last().is_some_and(has_quoted_code))
        {
            dialect.quotes = if spaced {
                Quotes::Never
            } else {
                Quotes::WhereNeeded
            };
        }
    }
    let mut lines = sample(head, whole, &dialect);
    let has_digits = |line: &Line<'_>| line.fields().any(|field| weight(field) > 0);
    if !lines.iter().any(has_digits) {
        // A header with no good row under it still shows the layout.
        let cells = lines
            .iter()
            .find(|line| !line.text.starts_with(b"#"))
            .map_or(&[][..], |line| &line.cells);
        let is_key = |cell: &Cell<'_>| role(&String::from_utf8_lossy(cell.as_text())) == Role::Rows;
        let key = cells.iter().position(is_key).unwrap_or(0);
        let fields = if spaced {
            cells.len().clamp(1, 2)
        } else {
            cells.len().max(1)
        };
        dialect.surplus = Surplus::InLast(fields.max(key + 2));
        return Layout {
            dialect,
            key,
            fields,
            wide: false,
            score: 0,
        };
    }
    let names = lines
        .iter()
        .take_while(|line| !has_digits(line))
        .filter(|line| ends_in_name(line))
        .last();
    // A data frame leaves a space for the name of its index.
    let names =
        names.map(|line| line.cells.len()..=line.cells.len() + usize::from(line.text[0] == b' '));
    lines.retain(has_digits);
    if lines.iter().any(|line| !line.text.starts_with(b"#")) {
        lines.retain(|line| !line.text.starts_with(b"#"));
    }
    let fields = commonest(lines.iter().map(|line| line.cells.len())).unwrap_or(1);
    let total = |weights: &mut dyn Iterator<Item = usize>| {
        let (count, sum) = weights
            .filter(|&weight| weight > 0)
            .fold((0, 0), |(n, sum), w| (n + 1, sum + w));
        if count * 2 >= lines.len() { sum } else { 0 }
    };
    let mut by_column = vec![Vec::new(); fields];
    for line in &lines {
        by_column
            .iter_mut()
            .zip(line.fields())
            .for_each(|(weights, field)| weights.push(weight(field)));
    }
    let columns: Vec<_> = by_column
        .into_iter()
        .map(|weights| total(&mut weights.into_iter()))
        .collect();
    let at_end = total(
        &mut lines
            .iter()
            .map(|line| line.fields().last().map_or(0, weight)),
    );
    let (key, heaviest) = columns
        .iter()
        .copied()
        .enumerate()
        .rev()
        .max_by_key(|&(_, sum)| sum)
        .unwrap_or((0, 0));
    let score: usize = columns.iter().sum();
    let is_small_number = |field: &[u8]| {
        classify(field)
            .number()
            .is_some_and(|n| n.to_f64().abs() < 1e10)
    };
    let is_numeric = |&at: &usize| {
        columns[at] > 0
            && lines
                .iter()
                .filter(|line| is_small_number(line.field(at)))
                .count()
                * 2
                >= lines.len()
    };
    let numeric: Vec<_> = (0..fields).filter(is_numeric).collect();
    let has_real = |line: &Line<'_>| matches!(classify(line.field(key)), Token::Real(..));
    let wide = match numeric.len() {
        8.. => true,
        count if count < 2 || !numeric.contains(&key) => false,
        count => count > 2 && heaviest * 2 < score || lines.iter().any(has_real),
    };
    if let Some(&key) = numeric.last().filter(|_| wide) {
        return Layout {
            dialect,
            key,
            fields,
            wide,
            score,
        };
    }
    if spaced && fields > 2 && columns.iter().all(|&sum| sum == heaviest && sum > 0) {
        // Groups of digits with spaces between them must not pass for one group and a label.
        return Layout {
            dialect,
            key,
            fields,
            wide,
            score,
        };
    }
    let ragged = lines.iter().any(|line| line.cells.len() != fields);
    // Words before a code are one label, unless a header names each of them.
    let words = columns.iter().filter(|&&sum| sum == 0).count();
    let named =
        !ragged && fields > 2 && words <= 1 && names.is_some_and(|names| names.contains(&fields));
    let one_label = spaced && dialect.quotes == Quotes::Never && !named;
    let in_label = commas_in_labels(&lines, &dialect, fields);
    let label_leads = key > 1
        && key + 1 == fields
        && in_label[1..key].iter().all(|&inside| inside)
        && !in_label[key];
    if at_end > heaviest || (one_label || label_leads) && key > 0 && at_end == heaviest {
        dialect.surplus = Surplus::InFirst;
        return Layout {
            dialect,
            key: 1,
            fields: 2,
            wide,
            score: score.max(at_end),
        };
    }
    let fewest = lines
        .iter()
        .map(|line| line.cells.len())
        .filter(|&len| len > key + 1)
        .min();
    let is_quality = |line: &Line<'_>| weight(line.field(1)) > 0 && line.field(1).len() <= 3;
    let is_pdq = key == 0 && fields > 2 && columns[1] > 0 && heaviest >= 64 * lines.len();
    let has_extension =
        |field: &[u8]| field.iter().rev().take(6).any(|&byte| byte == b'.') && weight(field) == 0;
    let is_cut_path = |line: &Line<'_>| {
        !has_extension(line.field(2)) && line.fields().last().is_some_and(has_extension)
    };
    let first_in_label =
        (key + 2..fields).find(|&at| in_label[at] && !in_label[key + 1] && columns[at - 1] == 0);
    let kept = match fewest {
        // PDQ's tools put a quality between the hash and the name.
        _ if spaced && is_pdq => 2 + usize::from(lines.iter().all(is_quality)),
        _ if is_pdq
            && lines
                .iter()
                .all(|line| is_quality(line) && is_cut_path(line)) =>
        {
            3
        }
        _ if spaced && dialect.quotes == Quotes::Never => key + 2,
        Some(fewest) if ragged => fewest,
        _ => fields.max(key + 2),
    }
    .min(first_in_label.unwrap_or(usize::MAX));
    dialect.surplus = Surplus::InLast(kept);
    Layout {
        dialect,
        key,
        fields,
        wide,
        score,
    }
}
