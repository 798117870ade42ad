//! A windowed minimum or maximum.

use std::time::{Duration, Instant};

/// The best values of this period and of the one before.
#[derive(Clone, Copy, Debug)]
pub struct Recent<T> {
    values: [T; 2],
    since: Instant,
    best: fn(T, T) -> T,
}

impl<T: Copy> Recent<T> {
    pub fn new(value: T, best: fn(T, T) -> T, now: Instant) -> Self {
        Self { values: [value; 2], since: now, best }
    }

    pub fn add(&mut self, value: T, period: Duration, now: Instant) {
        if now - self.since >= period {
            (self.values, self.since) = ([value, self.values[0]], now);
        }
        self.values[0] = (self.best)(self.values[0], value);
    }

    pub fn get(&self) -> T {
        (self.best)(self.values[0], self.values[1])
    }
}
