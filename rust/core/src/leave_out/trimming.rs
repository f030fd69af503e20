//! Dropping the rows for which no leniency can be fitted without their own cluster.
//!
//! Dropping a row can strand others, in a chain as long as the data. So each level keeps its rows,
//! and a round looks only at the levels that the last round touched.

use rustc_hash::FxHashMap;

use crate::linalg::sparse::bucket_sort;
use crate::products::nesting::{NOWHERE, SEVERAL, visit};
use crate::rows::batch::Batch;
use crate::rows::model::{Model, Role, Term};
use crate::support::error::{Result, refuse};
use crate::support::work;

/// The rows that a leave-out analysis dropped.
#[derive(Clone, Copy, Default)]
pub struct Dropped {
    /// Alone in a level.
    pub singletons: usize,
    /// Of judges who are seen in one cluster.
    pub confined: usize,
    /// With a leverage of one.
    pub full_leverage: usize,
    /// In clusters that alone link some judges.
    pub linking: usize,
    /// The number of those clusters.
    pub linking_clusters: usize,
}

type Cells = FxHashMap<(u32, u32), u32>;

/// The levels of one effect or categorical instrument.
struct Levels<'a> {
    codes: &'a [u32],
    /// Each level's rows, and how many of them are left.
    starts: Vec<usize>,
    rows: Vec<u32>,
    left: Vec<usize>,
    /// For an instrument: the rows left of each level in each cluster, and each level's clusters.
    cells: Option<(Cells, Vec<u32>)>,
}

impl<'a> Levels<'a> {
    fn new(model: &Model, batch: &Batch<'a>, term: &Term, label: usize, clusters: &[u32]) -> Self {
        let (codes, count) = (batch.labels[label], model.labels[label].levels);
        let by_level = batch.rows().iter().map(|row| (codes[row] as usize, row as u32));
        let (starts, rows) = bucket_sort(count, by_level);
        let cells = (term.role == Role::Instrument).then(|| {
            let (mut cells, mut met) = (FxHashMap::default(), vec![0; count]);
            for row in batch.rows().iter() {
                let rows = cells.entry((codes[row], clusters[row])).or_insert(0);
                met[codes[row] as usize] += u32::from(*rows == 0);
                *rows += 1;
            }
            (cells, met)
        });
        let left = starts.windows(2).map(|ends| ends[1] - ends[0]).collect();
        Self { codes, starts, rows, left, cells }
    }

    fn is_stranded(&self, level: usize) -> bool {
        self.left[level] == 1 || self.cells.as_ref().is_some_and(|(_, met)| met[level] == 1)
    }

    /// Returns the row's level.
    fn remove(&mut self, row: usize, cluster: u32) -> usize {
        let level = self.codes[row] as usize;
        self.left[level] -= 1;
        if let Some((cells, met)) = &mut self.cells {
            let rows = cells.get_mut(&(level as u32, cluster)).expect("the row was counted");
            *rows -= 1;
            met[level] -= u32::from(*rows == 0);
        }
        level
    }
}

/// Whether a level has one row, or an instrument's level one cluster. It needs no table of rows.
fn has_stranded(model: &Model, batch: &Batch, term: &Term, label: usize, clusters: &[u32]) -> bool {
    let (codes, mut homes) = (batch.labels[label], vec![NOWHERE; model.labels[label].levels]);
    for row in batch.rows().iter() {
        let home = if term.role == Role::Instrument { clusters[row] } else { row as u32 };
        visit(&mut homes[codes[row] as usize], home);
    }
    homes.iter().any(|&home| home < SEVERAL)
}

impl Dropped {
    /// Repeatedly drops one-row levels, and judges who are seen in one cluster of this `label`.
    pub(crate) fn peel(&mut self, model: &Model, batch: &mut Batch, label: usize) -> Result<()> {
        let (clusters, mut rows) = (batch.labels[label], batch.rows().count());
        let terms = model.terms.iter().filter(|term| term.role != Role::Control);
        let terms = Vec::from_iter(terms.filter_map(|term| Some((term, term.label?))));
        let any = work::map(&terms, |&(term, own)| has_stranded(model, batch, term, own, clusters));
        if !any.contains(&true) {
            return Ok(());
        }
        let mut all =
            work::map(&terms, |&(term, own)| Levels::new(model, batch, term, own, clusters));
        let every =
            all.iter().enumerate().flat_map(|(t, own)| (0..own.left.len()).map(move |l| (t, l)));
        let (mut touched, mut gone) = (Vec::from_iter(every), vec![false; batch.screening.read]);
        while !touched.is_empty() {
            touched.sort_unstable();
            touched.dedup();
            let mut round = Vec::new();
            for (own, level) in touched.drain(..).map(|(term, level)| (&all[term], level)) {
                let members = &own.rows[own.starts[level]..own.starts[level + 1]];
                for &row in if own.is_stranded(level) { members } else { &[] } {
                    if !std::mem::replace(&mut gone[row as usize], true) {
                        round.push(row as usize);
                    }
                }
            }
            let is_alone =
                |&&row: &&usize| all.iter().any(|own| own.left[own.codes[row] as usize] == 1);
            let alone = round.iter().filter(is_alone).count();
            require_spread(model, label, round.len() - alone, rows)?;
            (self.singletons, self.confined) =
                (self.singletons + alone, self.confined + round.len() - alone);
            rows -= round.len();
            for row in round {
                let levels = all.iter_mut().map(|own| own.remove(row, clusters[row]));
                touched.extend(levels.enumerate());
            }
        }
        batch.retain(|_, row| !gone[row]);
        Ok(())
    }
}

/// Refuses a design in which most `rows` are `confined`.
fn require_spread(model: &Model, label: usize, confined: usize, rows: usize) -> Result<()> {
    if 2 * confined <= rows {
        return Ok(());
    }
    refuse!(
        "{confined} of the {rows} rows belong to levels of '{}' that lie within a single cluster of \
         '{}', as when clustering on the judge. Leaving that cluster out leaves nothing to measure \
         their leniency by. Cluster on what is assigned together, such as a shift, or not at all.",
        model.instruments().find(|term| term.label.is_some()).map_or("", |term| &term.name),
        model.labels[label].name
    )
}
