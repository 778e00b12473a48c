//! The ratios of a run, beside their targets.

#[derive(Default)]
pub struct Report(Vec<Row>);

pub struct Row {
    pub work: String,
    pub peer: String,
    /// For each run, what the work costs the peer over what it costs Tercet. Sorted.
    ratios: Vec<f64>,
    pub target: Option<f64>,
}

impl Report {
    pub fn add(&mut self, work: &str, peer: &str, ratio: f64, target: Option<f64>) {
        if let Some(row) = self
            .0
            .iter_mut()
            .find(|it| it.work == work && it.peer == peer)
        {
            row.ratios.push(ratio);
            return row.ratios.sort_by(f64::total_cmp);
        }
        self.0.push(Row {
            work: work.to_owned(),
            peer: peer.to_owned(),
            ratios: vec![ratio],
            target,
        });
    }

    pub fn rows(&self) -> &[Row] {
        &self.0
    }

    pub fn print(&self) {
        println!(
            "\n| Work | Beside | Ratio | Target |\n|{}",
            " --- |".repeat(4)
        );
        for row in &self.0 {
            let verdict = if row.is_missed() { ", **missed**" } else { "" };
            let target = row.target.map(|it| it.to_string()).unwrap_or_default();
            let (work, peer, ratio) = (&row.work, &row.peer, row.figure());
            println!("| {work} | {peer} | {ratio} | {target}{verdict} |");
        }
    }
}

impl Row {
    /// The median of the runs.
    pub fn ratio(&self) -> f64 {
        self.ratios[self.ratios.len() / 2]
    }

    pub fn figure(&self) -> String {
        let digits = if self.ratio() < 2.0 { 2 } else { 1 };
        format!("{:.digits$}", self.ratio())
    }

    pub fn is_missed(&self) -> bool {
        self.target.is_some_and(|target| self.ratio() < target)
    }
}
