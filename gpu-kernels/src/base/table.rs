//! Numbering the few distinct keys that one thread meets.

use super::numbers::either;

/// Gives keys their places in the order that they first come.
///
/// It has `ROOM` places. More `BUCKETS` save time, and change no result.
pub struct Table<const ROOM: usize, const BUCKETS: usize> {
    pub keys: [u32; ROOM],
    /// A place to try for each hash that has occurred, with its bits inverted. An empty table is
    /// then all zeros, which are the quickest to write.
    buckets: [u8; BUCKETS],
}

impl<const ROOM: usize, const BUCKETS: usize> Table<ROOM, BUCKETS> {
    pub const EMPTY: Self = Self { keys: [0; ROOM], buckets: [0; BUCKETS] };

    /// Gives a new key the first place that is not in use.
    #[inline(always)]
    pub fn reserve(&mut self, place: usize, key: u32) {
        self.keys[place] = key;
        self.buckets[key as usize % BUCKETS] = !(place as u8);
    }

    /// The place of `key`, which is `used` if it is new.
    ///
    /// # Safety
    /// `used` is the number of places in use, and is below `ROOM`.
    #[inline(always)]
    pub unsafe fn place(&mut self, used: usize, key: u32) -> usize {
        // SAFETY: a bucket names a place in use, and the search ends at `used` at the latest.
        unsafe {
            // Whether a key is new is unpredictable, so only a collision branches.
            let bucket = &mut self.buckets[key as usize % BUCKETS];
            let mut place = either(*bucket == 0, used, usize::from(!*bucket));
            *self.keys.get_unchecked_mut(used) = key;
            if *self.keys.get_unchecked(place) != key {
                place = 0;
                while *self.keys.get_unchecked(place) != key {
                    place += 1;
                }
            }
            *bucket = !(place as u8);
            place
        }
    }

    /// Frees the last place. Its key replaces the one at `place`, or is dropped if that is the last.
    #[inline(always)]
    pub fn move_last(&mut self, place: usize) {
        let key = self.keys[ROOM - 1];
        self.keys[place] = key;
        // A bucket must name a place in use, or a known key would pass for a new one.
        self.buckets[key as usize % BUCKETS] = !((place % (ROOM - 1)) as u8);
    }
}
