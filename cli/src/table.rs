//! Rows of text, lined up. A pipe always gets one line for each row.

use std::io::stdout;

const GAP: &str = "  ";
/// A column is not wrapped to less.
const NARROWEST: usize = 24;

/// A name from the IGP must not drive the terminal, or pass for another row.
fn plain(cell: &str) -> String {
    cell.chars().map(|c| if c.is_control() { c.escape_debug().to_string() } else { c.into() }).collect()
}

fn widths(rows: &[Vec<String>]) -> Vec<usize> {
    let width = |column: usize| rows.iter().filter_map(|row| Some(plain(row.get(column)?).chars().count())).max();
    (0..).map_while(width).collect()
}

fn padded(row: &[String], widths: &[usize]) -> String {
    let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{:width$}", plain(cell))).collect();
    cells.join(GAP)
}

pub(crate) fn aligned(rows: &[Vec<String>]) -> Vec<String> {
    let widths = widths(rows);
    rows.iter().map(|row| padded(row, &widths).trim_end().to_owned()).collect()
}

/// For standard output. The first row has the headings.
pub(crate) fn fitted(rows: &[Vec<String>]) -> String {
    let terminal = rustix::termios::tcgetwinsize(stdout()).ok().map(|size| usize::from(size.ws_col));
    match terminal.filter(|width| *width > 0) {
        Some(width) => within(rows, width),
        None => aligned(rows),
    }
    .join("\n")
}

/// The last column is wrapped. Where that is not enough, each row becomes a block with a line for each cell.
fn within(rows: &[Vec<String>], width: usize) -> Vec<String> {
    let (widths, lines) = (widths(rows), aligned(rows));
    let ([before @ .., _], [headings, body @ ..]) = (&widths[..], rows) else { return lines };
    if body.is_empty() || lines.iter().all(|line| line.chars().count() <= width) {
        return lines;
    }
    let wrapped = |start: String, last: &String| {
        let indent = " ".repeat(start.chars().count());
        let options = textwrap::Options::new(width).initial_indent(&start).subsequent_indent(&indent);
        Vec::from_iter(textwrap::wrap(&plain(last), options).iter().map(|line| line.trim_end().to_owned()))
    };
    if before.iter().map(|width| width + GAP.len()).sum::<usize>() + NARROWEST <= width {
        return rows.iter().flat_map(|row| wrapped(padded(row, before) + GAP, &row[before.len()])).collect();
    }
    let longest = headings.iter().map(|heading| heading.chars().count()).max().unwrap_or(0);
    let block = |row: &Vec<String>| {
        let cells = headings.iter().zip(row).filter(|(_, cell)| !cell.is_empty());
        Vec::from_iter(cells.flat_map(|(heading, cell)| wrapped(format!("{heading:longest$}{GAP}"), cell)))
    };
    body.iter().map(block).collect::<Vec<_>>().join(&String::new())
}
