//! Seeded random streams.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// Replications that share a random stream. Streams belong to replications, never to threads.
pub const STREAM_LENGTH: usize = 256;

pub fn random_stream(seed: u64, stream: usize) -> ChaCha8Rng {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    random.set_stream(stream as u64);
    random
}
