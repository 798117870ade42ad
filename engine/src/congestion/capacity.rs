//! The bottleneck's rate, from what the last dips measured. Others' dips, back-offs and pauses spoil some of those.

/// So many measures count. In a shallow buffer each is little better than the noise, and more are needed.
const MEASURES: usize = 5;
const SHALLOW_MEASURES: usize = 9;
/// What was measured with less than this share is rough, and is forgotten once our rate has grown so much.
const ROUGH_SHARE: f64 = 0.2;
const ROUGH_GROWTH: f64 = 1.7;

/// In bytes a second.
#[derive(Clone, Copy, Debug)]
pub struct Measure {
    pub capacity: f64,
    pub our_rate: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Capacity {
    /// Newest first.
    measures: Vec<Measure>,
    /// Both are 0 until there is a measure.
    pub median: f64,
    /// What it has at least, which is all that we push others aside for.
    pub least: f64,
}

impl Capacity {
    pub fn add(&mut self, new: Measure, is_shallow: bool) {
        self.measures
            .retain(|old| old.our_rate >= ROUGH_SHARE * old.capacity || ROUGH_GROWTH * old.our_rate >= new.our_rate);
        self.measures.truncate(SHALLOW_MEASURES - 1);
        self.measures.insert(0, new);
        let count = if is_shallow { SHALLOW_MEASURES } else { MEASURES };
        let mut sorted: Vec<f64> = self.measures.iter().take(count).map(|it| it.capacity).collect();
        sorted.sort_by(f64::total_cmp);
        self.median = sorted[sorted.len() / 2];
        self.least = if is_shallow { sorted[sorted.len() / 4] } else { self.median };
    }

    /// One spoiled measure could no longer be the median.
    pub fn is_known(&self) -> bool {
        self.measures.len() > 2
    }
}
