//! The compressed streams that are read and written: gzip, zstd, xz and bzip2.

use std::io::{self, BufRead, Read, Write};

use liblzma::stream::{CONCATENATED, Stream};

/// The most memory that an xz stream may ask for. `xz -9` needs 65 MB, and zstd has such a limit of its own.
const XZ_MEMORY: u64 = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
}

/// A writer whose end must be written, and may fail.
pub(crate) trait Finish: Write + Send {
    fn finish(self: Box<Self>) -> io::Result<()>;
}

impl Compression {
    /// A file's name, in lower case, without the extension of its compression.
    pub fn split(name: &str) -> (&str, Option<Self>) {
        match name.rsplit_once('.') {
            Some((rest, "gz")) => (rest, Some(Self::Gzip)),
            Some((rest, "zst" | "zstd")) => (rest, Some(Self::Zstd)),
            Some((rest, "xz")) => (rest, Some(Self::Xz)),
            Some((rest, "bz2")) => (rest, Some(Self::Bzip2)),
            _ => (name, None),
        }
    }

    /// The compression that a file's first bytes prove.
    pub fn of_content(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // The second is a skippable frame, with which parallel compressors start.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [0xfd, b'7', b'z', b'X', b'Z', ..] => Some(Self::Xz),
            [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..]
                if rest.starts_with(b"1AY&SY") || rest.starts_with(b"\x17rE") =>
            {
                Some(Self::Bzip2)
            }
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
            Self::Bzip2 => "bzip2",
        }
    }

    /// Unpacks `packed`, which may be several streams joined end to end.
    pub fn decoder(self, packed: impl BufRead + 'static) -> io::Result<Box<dyn Read>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(packed)),
            Self::Zstd => Box::new(zstd::Decoder::with_buffer(packed)?),
            Self::Xz => {
                let stream = Stream::new_stream_decoder(XZ_MEMORY, CONCATENATED)?;
                Box::new(liblzma::bufread::XzDecoder::new_stream(packed, stream))
            }
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(packed)),
        })
    }

    /// Packs into `out`, at the level that the format's own program uses.
    pub fn encoder(self, out: impl Write + Send + 'static) -> io::Result<Box<dyn Finish>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::write::GzEncoder::new(out, flate2::Compression::default())),
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(out, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                Box::new(encoder)
            }
            Self::Xz => Box::new(liblzma::write::XzEncoder::new(out, 6)),
            Self::Bzip2 => Box::new(bzip2::write::BzEncoder::new(out, bzip2::Compression::best())),
        })
    }
}

macro_rules! finish_by_own_method {
    ($($encoder:ty),*) => {$(
        impl<W: Write + Send> Finish for $encoder {
            fn finish(self: Box<Self>) -> io::Result<()> {
                (*self).finish()?.flush()
            }
        }
    )*};
}

finish_by_own_method!(
    flate2::write::GzEncoder<W>,
    zstd::Encoder<'static, W>,
    liblzma::write::XzEncoder<W>,
    bzip2::write::BzEncoder<W>
);

impl<W: Write + Send> Finish for io::BufWriter<W> {
    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.flush()
    }
}
