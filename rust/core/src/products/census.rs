//! Counting the rows of each level, and dropping singletons.
//!
//! Each level keeps the XOR of its rows' other codes. When one row is left, that is the row, so
//! singletons are peeled off repeatedly without another look at the data.

use serde::{Deserialize, Serialize};

use super::pilots::Pilots;
use crate::rows::batch::{Batch, Rows, Screening};
use crate::rows::lanes::{Merge, sum_lanes};
use crate::rows::model::{Model, Role};

/// The distinct labels of terms, and whether a row alone in one of their levels is dropped.
fn term_labels(model: &Model) -> Vec<(usize, bool)> {
    let uses = |label| model.terms.iter().filter(move |term| term.label == Some(label));
    let sheds = |label| model.drop_singletons && uses(label).any(|t| t.role != Role::Control);
    (0..model.labels.len()).filter(|&l| uses(l).next().is_some()).map(|l| (l, sheds(l))).collect()
}

fn levels_in_terms(model: &Model) -> usize {
    term_labels(model).iter().map(|&(label, _)| model.labels[label].levels).sum()
}

/// By label and code. Labels of no term have none.
#[derive(Serialize, Deserialize)]
pub struct Counts(pub Vec<Vec<usize>>);

impl Merge for Counts {
    fn merge(&mut self, other: Self) {
        for (counts, others) in self.0.iter_mut().zip(other.0) {
            counts.iter_mut().zip(others).for_each(|(count, other)| *count += other);
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Census {
    pub screening: Screening,
    pub rows: usize,
    pub counts: Counts,
    pub pilots: Pilots,
}

impl Census {
    pub fn of(model: &Model, batch: &Batch) -> Self {
        let (rows, labels) = (batch.rows(), term_labels(model));
        let counts = sum_lanes(rows, 4 * levels_in_terms(model), |rows| {
            let mut counts = vec![Vec::new(); model.labels.len()];
            for &(label, _) in &labels {
                let (codes, mut tally) = (batch.labels[label], vec![0; model.labels[label].levels]);
                match rows {
                    Rows::Span(start, end) => {
                        codes[start..end].iter().for_each(|&code| tally[code as usize] += 1)
                    }
                    Rows::List(_) => rows.iter().for_each(|row| tally[codes[row] as usize] += 1),
                }
                counts[label] = tally;
            }
            Counts(counts)
        });
        Self {
            screening: batch.screening.clone(),
            rows: rows.count(),
            counts,
            pilots: Pilots::of(batch),
        }
    }

    /// The label with the most rows that are alone in their level, and the number of those.
    pub fn most_singletons(&self, model: &Model) -> Option<(usize, usize)> {
        let alone = |label: usize| self.counts.0[label].iter().filter(|&&count| count == 1).count();
        let shedding = term_labels(model).into_iter().filter(|&(_, sheds)| sheds);
        let counted = shedding.map(|(label, _)| (label, alone(label)));
        counted.filter(|&(_, alone)| alone > 0).max_by_key(|&(_, alone)| alone)
    }

    /// Takes the singletons out of the counts, and returns their number.
    pub fn peel(&mut self, model: &Model, Links(mut links): Links) -> usize {
        let (labels, counts) = (term_labels(model), &mut self.counts.0);
        let width = labels.len();
        let mut alone = Vec::new();
        for (position, &(label, _)) in labels.iter().enumerate().filter(|(_, (_, sheds))| *sheds) {
            let codes = (0..counts[label].len()).filter(|&code| counts[label][code] == 1);
            alone.extend(codes.map(|code| (position, code)));
        }
        let (mut dropped, mut row) = (0, vec![0; width]);
        while let Some((position, code)) = alone.pop() {
            if counts[labels[position].0][code] != 1 {
                continue;
            }
            dropped += 1;
            row.copy_from_slice(&links[position][code * width..][..width]);
            for (position, &(label, sheds)) in labels.iter().enumerate() {
                let code = row[position] as usize;
                xor(&mut links[position][code * width..], &row);
                counts[label][code] -= 1;
                if sheds && counts[label][code] == 1 {
                    alone.push((position, code));
                }
            }
        }
        dropped
    }
}

impl Merge for Census {
    fn merge(&mut self, other: Self) {
        self.screening.merge(&other.screening);
        self.counts.merge(other.counts);
        self.rows += other.rows;
        self.pilots.merge(other.pilots);
    }
}

fn xor(target: &mut [u32], source: &[u32]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target ^= source);
}

/// For each level of each term's label, the XOR of its rows' codes in all those labels.
#[derive(Serialize, Deserialize)]
pub struct Links(Vec<Vec<u32>>);

impl Links {
    pub fn of(model: &Model, batch: &Batch) -> Self {
        let labels = term_labels(model);
        let width = labels.len();
        sum_lanes(batch.rows(), 4 * width * levels_in_terms(model), |rows| {
            let table = |&(label, _): &(usize, bool)| vec![0; width * model.labels[label].levels];
            let (mut links, mut codes) = (Vec::from_iter(labels.iter().map(table)), vec![0; width]);
            for row in rows.iter() {
                codes.iter_mut().zip(&labels).for_each(|(code, l)| *code = batch.labels[l.0][row]);
                for (links, &code) in links.iter_mut().zip(&codes) {
                    xor(&mut links[code as usize * width..], &codes);
                }
            }
            Self(links)
        })
    }
}

impl Merge for Links {
    fn merge(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(links, others)| xor(links, &others));
    }
}
