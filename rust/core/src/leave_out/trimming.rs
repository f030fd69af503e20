//! Dropping the rows for which no leniency can be fitted without their own cluster.

use crate::products::nesting::{NOWHERE, SEVERAL, visit};
use crate::rows::batch::Batch;
use crate::rows::model::{Model, Role};
use crate::support::error::{Result, refuse};
use crate::support::work;

/// Counts of rows, but for `linking_clusters`.
#[derive(Clone, Copy, Default)]
pub struct Dropped {
    pub singletons: usize,
    /// Of judges who are seen in one cluster.
    pub confined: usize,
    pub full_leverage: usize,
    pub linking: usize,
    pub linking_clusters: usize,
}

impl Dropped {
    /// Repeatedly drops one-row levels, and judges who are seen in one cluster of this `label`.
    pub fn peel(&mut self, model: &Model, batch: &mut Batch, label: usize) -> Result<()> {
        loop {
            let (rows, clusters) = (batch.rows(), batch.labels[label]);
            let terms = model.terms.iter().filter(|term| term.role != Role::Control);
            // For each level, its only row and its only cluster.
            let homes = work::map(
                terms.filter_map(|term| Some((term.label?, term.role))),
                |(own, role)| {
                    let (codes, first) =
                        (batch.labels[own], if role == Role::Effect { SEVERAL } else { NOWHERE });
                    let mut homes = vec![[NOWHERE, first]; model.labels[own].levels];
                    for row in rows.iter() {
                        let [only_row, only_cluster] = &mut homes[codes[row] as usize];
                        visit(only_row, row as u32);
                        visit(only_cluster, clusters[row]);
                    }
                    (codes, homes)
                },
            );
            if homes.iter().flat_map(|(_, homes)| homes.as_flattened()).all(|&home| home >= SEVERAL)
            {
                return Ok(());
            }
            let has_one = |row: usize, of: usize| {
                homes.iter().any(|(codes, homes)| homes[codes[row] as usize][of] < SEVERAL)
            };
            let alone = rows.iter().filter(|&row| has_one(row, 0)).count();
            let confined = rows.iter().filter(|&row| has_one(row, 1) && !has_one(row, 0)).count();
            if 2 * confined > rows.count() {
                let (judges, name) = (
                    model.instruments().find(|term| term.label.is_some()),
                    &model.labels[label].name,
                );
                return refuse!(
                    "{confined} of the {} rows belong to levels of '{}' that lie within a single cluster of \
                     '{name}', as when clustering on the judge. Leaving that cluster out leaves nothing to \
                     measure their leniency by. Cluster on what is assigned together, such as a shift, or \
                     not at all.",
                    rows.count(),
                    judges.map_or("", |term| &term.name)
                );
            }
            (self.singletons, self.confined) = (self.singletons + alone, self.confined + confined);
            batch.retain(|_, row| !has_one(row, 0) && !has_one(row, 1));
        }
    }
}
