//! The values that replies are made of, as bytes.

use nearflow_spatial::Point;

pub struct RespWriter<'a> {
    pub out: &'a mut Vec<u8>,
    pub is_resp3: bool,
}

impl RespWriter<'_> {
    pub fn line(&mut self, mark: u8, text: &[u8]) {
        self.out.push(mark);
        self.out.extend_from_slice(text);
        self.out.extend_from_slice(b"\r\n");
    }

    pub fn header(&mut self, mark: u8, count: usize) {
        match count as u8 {
            small if count < 10 => self.out.extend_from_slice(&[mark, b'0' + small, b'\r', b'\n']),
            _ => self.line(mark, itoa::Buffer::new().format(count).as_bytes()),
        }
    }

    pub fn bulk(&mut self, bytes: &[u8]) {
        self.header(b'$', bytes.len());
        self.out.extend_from_slice(bytes);
        self.out.extend_from_slice(b"\r\n");
    }

    /// A line end from a client's own words would forge a reply.
    pub fn error(&mut self, error: &str) {
        self.line(b'-', error.replace(['\r', '\n'], " ").as_bytes());
    }

    /// With four decimals.
    pub fn distance(&mut self, distance: f64) {
        let (steps, mut digits) = ((distance * 1e4).round() as u64, itoa::Buffer::new());
        let whole = digits.format(steps / 10_000);
        self.header(b'$', whole.len() + 5);
        self.out.extend_from_slice(whole.as_bytes());
        let [a, b, c, d] = [1000, 100, 10, 1].map(|i| b'0' + (steps / i % 10) as u8);
        self.out.extend_from_slice(&[b'.', a, b, c, d, b'\r', b'\n']);
    }

    pub fn integer(&mut self, number: i64) {
        self.line(b':', itoa::Buffer::new().format(number).as_bytes());
    }

    pub fn double(&mut self, digits: &str) {
        if self.is_resp3 {
            self.line(b',', digits.as_bytes())
        } else {
            self.bulk(digits.as_bytes())
        }
    }

    pub fn position(&mut self, at: Point) {
        self.header(b'*', 2);
        [at.x, at.y].iter().for_each(|number| self.double(&number.to_string()));
    }
}
