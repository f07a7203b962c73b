//! Keys and members, which are any bytes, as ids and kinds, which are text.
//!
//! UTF-8 stands for itself. Any other byte is *escaped*, as one of the last 256 code points of Unicode,
//! which are for private use. So are the bytes of those code points, and a key's [`KEY_END`]. No other
//! ASCII byte is ever escaped, which leaves their code points free as marks.

use std::borrow::Cow;

use nearflow_model::{Id, MAX_ID_BYTES};

/// A member is the object whose kind is its key and this, and whose id is its kind and its name.
pub const KEY_END: char = '\u{1F}';
pub const DATABASES: usize = 16;
/// In the place of a member's name, it makes the id under which the log has a key's expiry.
pub const EXPIRY_MARK: char = escape(0);

const FIRST_ESCAPE: u32 = 0x10_FF00;
/// The first byte of every escape.
const ESCAPE_LEAD: u8 = 0xF4;

const fn escape(byte: u8) -> char {
    char::from_u32(FIRST_ESCAPE + byte as u32).expect("these are all code points")
}

fn escaped_byte(character: char) -> Option<u8> {
    u32::from(character).checked_sub(FIRST_ESCAPE).map(|byte| byte as u8)
}

fn push_escaped(text: &mut Id, bytes: &[u8], is_key: bool) {
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if escaped_byte(character).is_some() || is_key && character == KEY_END {
                text.extend(character.encode_utf8(&mut [0; 4]).bytes().map(escape));
            } else {
                text.push(character);
            }
        }
        text.extend(chunk.invalid().iter().copied().map(escape));
    }
}

/// A member's name, or a channel's.
#[inline]
pub fn member(word: &[u8]) -> Id {
    let plain = Id::from_utf8(word).ok().filter(|_| !word.contains(&ESCAPE_LEAD));
    plain.unwrap_or_else(|| {
        let mut name = Id::default();
        push_escaped(&mut name, word, false);
        name
    })
}

/// A key as the kind of its members. Outside database 0, it starts with the database's mark.
#[inline]
pub fn key(database: u8, word: &[u8]) -> Result<Id, String> {
    if word.len() >= MAX_ID_BYTES {
        return Err(format!("ERR a key must have fewer than {MAX_ID_BYTES} bytes"));
    }
    let mut key = Id::default();
    if database == 0 && !word.contains(&(KEY_END as u8)) {
        key = member(word);
    } else {
        key.extend((database > 0).then(|| escape(database)));
        push_escaped(&mut key, word, true);
    }
    key.push(KEY_END);
    Ok(key)
}

/// The database of a [`key`].
#[inline]
pub fn database_of(key: &str) -> usize {
    let mark = key.chars().next().and_then(escaped_byte).map(usize::from);
    mark.filter(|&database| database < DATABASES).unwrap_or(0)
}

/// The inverse of [`member`].
#[inline]
pub fn member_bytes(name: &str) -> Cow<'_, [u8]> {
    if !name.as_bytes().contains(&ESCAPE_LEAD) {
        return Cow::Borrowed(name.as_bytes());
    }
    let mut bytes = Vec::new();
    for character in name.chars() {
        match escaped_byte(character) {
            Some(byte) => bytes.push(byte),
            None => bytes.extend(character.encode_utf8(&mut [0; 4]).bytes()),
        }
    }
    Cow::Owned(bytes)
}

/// The inverse of [`key`].
pub fn key_bytes(key: &str) -> Cow<'_, [u8]> {
    let start = if database_of(key) > 0 { EXPIRY_MARK.len_utf8() } else { 0 };
    member_bytes(&key[start..key.len() - KEY_END.len_utf8()])
}

/// Whether `kind` is the [`key`] of some bytes, and `name` the [`member`] of some that may go with them.
pub fn are_key_and_member(kind: &str, name: &str) -> bool {
    kind.ends_with(KEY_END) && {
        let (own, named) = (key_bytes(kind), member_bytes(name));
        check_lengths(own.len(), named.len()).is_ok()
            && key(database_of(kind) as u8, &own).is_ok_and(|again| again == kind)
            && member(&named) == name
    }
}

/// Refuses a key and a member that have these many bytes, if that is too many.
#[inline]
pub fn check_lengths(key: usize, member: usize) -> Result<(), String> {
    (key + member < MAX_ID_BYTES).then_some(()).ok_or_else(|| {
        format!("ERR a key and a member must have fewer than {MAX_ID_BYTES} bytes together")
    })
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn any_bytes_come_back_and_no_two_members_share_an_id() {
        let parts = [&b""[..], b"a", b"\0", b"\x01", b"\x1f", b"\xac", b"\xf4", "é".as_bytes()];
        let odd = ["\u{10FF00}", "\u{10FF01}", "\u{10FFAC}", "\u{100000}"].map(str::as_bytes);
        let parts = [&parts[..], &odd].concat();
        let pairs = parts.iter().flat_map(|a| parts.iter().map(move |b| [*a, *b].concat()));
        let (words, mut ids) = (HashSet::<Vec<u8>>::from_iter(pairs), HashSet::new());
        for database in [0, 1, 15] {
            for word in &words {
                let own = key(database, word).unwrap();
                assert_eq!((database_of(&own), &*key_bytes(&own)), (database.into(), &word[..]));
                assert_eq!(member_bytes(&member(word)), &word[..]);
                assert!(ids.insert(format!("{own}{EXPIRY_MARK}")));
                assert!(words.iter().all(|name| ids.insert(format!("{own}{}", member(name)))));
            }
        }
        assert_eq!(key(0, "Ærø".as_bytes()).unwrap(), "Ærø\u{1F}");
    }
}
