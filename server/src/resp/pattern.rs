//! The patterns of `KEYS` and `MATCH`: `*`, `?`, `[a-c]`, `[^a]` and `\`.

use nearflow_model::MAX_ID_BYTES;

/// A bit for each byte value.
#[derive(Clone, Copy, Default, PartialEq)]
struct ByteSet([u64; 4]);

impl ByteSet {
    fn add(&mut self, a: u8, b: u8) {
        (a.min(b)..=a.max(b)).for_each(|byte| self.0[usize::from(byte / 64)] |= 1 << (byte % 64));
    }

    fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte / 64)] >> (byte % 64) & 1 != 0
    }

    fn inverted(self) -> Self {
        Self(self.0.map(|word| !word))
    }

    /// Takes what follows a `[`. As in Redis, the pattern's end closes it too.
    fn take_class(text: &mut &[u8]) -> Self {
        let (mut set, is_inverted) = (Self::default(), text.starts_with(b"^"));
        *text = &text[usize::from(is_inverted)..];
        loop {
            let (a, b, length) = match **text {
                [] | [b']', ..] => break,
                [b'\\', byte, ..] => (byte, byte, 2),
                [from, b'-', to, ..] => (from, to, 3),
                [byte, ..] => (byte, byte, 1),
            };
            set.add(a, b);
            *text = &text[length..];
        }
        text.split_off_first();
        if is_inverted { set.inverted() } else { set }
    }
}

/// Each step takes one byte of a set, or else is a star.
pub struct Pattern(Vec<Option<ByteSet>>);

impl Pattern {
    pub fn parse(mut text: &[u8]) -> Self {
        let mut steps = Vec::new();
        // With that many steps it needs more bytes than any name has, whatever follows.
        while steps.len() <= 2 * MAX_ID_BYTES
            && let Some(&first) = text.split_off_first()
        {
            let mut set = ByteSet::default();
            match first {
                b'*' if steps.last() == Some(&None) => continue,
                b'?' => set = set.inverted(),
                b'[' => set = ByteSet::take_class(&mut text),
                b'\\' => {
                    let byte = *text.split_off_first().unwrap_or(&first);
                    set.add(byte, byte);
                }
                _ => set.add(first, first),
            }
            steps.push((first != b'*').then_some(set));
        }
        Self(steps)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }

    /// Only the latest star ever takes more, so the time is at most the product of the lengths.
    pub fn matches(&self, name: &[u8]) -> bool {
        let (mut step, mut at, mut star) = (0, 0, None);
        while at < name.len() {
            match (self.0.get(step), star) {
                (Some(None), _) => (step, star) = (step + 1, Some((step + 1, at))),
                (Some(Some(set)), _) if set.contains(name[at]) => (step, at) = (step + 1, at + 1),
                (_, Some((after, from))) => {
                    (step, at, star) = (after, from + 1, Some((after, from + 1)))
                }
                (_, None) => return false,
            }
        }
        self.0[step..].iter().all(Option::is_none)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_redis() {
        let (stars, long) = ("*a".repeat(30_000), "a".repeat(255));
        let cases = [
            ("*", "", true),
            ("h?llo", "hallo", true),
            ("h?llo", "hllo", false),
            ("h*l*o", "hello world, hello", true),
            ("h*lo", "hello!", false),
            ("h[ae]llo", "hillo", false),
            ("h[^e]llo", "hallo", true),
            ("h[c-a]llo", "hbllo", true),
            ("\\*[\\]]\\", "*]\\", true),
            ("\\*", "a", false),
            ("[ab", "b", true),
            (&stars, &long, false),
            (&stars[..510], &long, true),
        ];
        for (pattern, name, due) in cases {
            assert_eq!(
                Pattern::parse(pattern.as_bytes()).matches(name.as_bytes()),
                due,
                "{pattern:.20}"
            );
        }
    }
}
