//! Consistent colours (XEP-0392): the same name gets the same hue in every client.
//!
//! ```
//! use tercet::ext::colour::Hue;
//!
//! // Use a contact's bare address, or an occupant's nickname.
//! let [red, green, blue] = Hue::of("juliet@capulet.lit").to_rgb(100.0, 50.0);
//! assert_eq!(format!("#{red:02x}{green:02x}{blue:02x}"), "#008392");
//! ```

use std::collections::BTreeMap;

use sha1::{Digest, Sha1};

/// An angle in the HSLuv colour space, where all hues of one lightness look equally bright.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hue(f64);

/// It is never NaN.
impl Eq for Hue {}

impl Hue {
    /// The hue of a name. Others can have the same, so it identifies nobody.
    pub fn of(name: &str) -> Self {
        let hash = Sha1::digest(name);
        Self(f64::from(u16::from_le_bytes([hash[0], hash[1]])) / 65536.0 * 360.0)
    }

    /// The hue at this angle, if that is finite.
    pub fn from_degrees(degrees: f64) -> Option<Self> {
        (degrees.is_finite()).then(|| Self(degrees.rem_euclid(360.0) % 360.0))
    }

    /// The angle, from 0 up to 360.
    pub fn degrees(self) -> f64 {
        self.0
    }

    /// Its red, green and blue in sRGB. `saturation` and `lightness` go from 0 to 100; a lightness
    /// of 50 can be read on white, and one of 70 on black.
    pub fn to_rgb(self, saturation: f64, lightness: f64) -> [u8; 3] {
        let luminance = match lightness.clamp(0.0, 100.0) {
            dark @ ..=8.0 => dark / KAPPA,
            light => ((light + 16.0) / 116.0).powi(3),
        };
        // The hue is a ray from the white point in the (u', v') plane. At `distance` along it, a
        // channel is `luminance * (4 WHITE_V + slope * distance) / (4 (WHITE_V + sin * distance))`.
        let (sin, cos) = self.0.to_radians().sin_cos();
        let slopes =
            FROM_XYZ.map(|[x, y, z]| (9.0 * x - 3.0 * z) * cos + (4.0 * y - 20.0 * z) * sin);
        // Full saturation is the least distance at which a channel reaches 0 or 1.
        let limits = slopes.iter().flat_map(|slope| {
            [0.0, 1.0].map(|end| {
                4.0 * WHITE_V * (end - luminance) / (luminance * slope - 4.0 * end * sin)
            })
        });
        let full = limits.filter(|it| *it > 0.0).fold(f64::INFINITY, f64::min);
        let distance = match luminance > 0.0 && luminance < 1.0 {
            true => full * saturation.clamp(0.0, 100.0) / 100.0,
            false => 0.0,
        };
        let scale = luminance / (4.0 * (WHITE_V + sin * distance));
        slopes.map(|slope| encode(scale * (4.0 * WHITE_V + slope * distance)))
    }
}

/// The colours that a display can show, such as a terminal's.
#[derive(Clone, Debug)]
pub struct Palette(BTreeMap<u16, [u8; 3]>);

impl Palette {
    /// Takes sRGB colours. Greys are left out, and of those with one hue all but one.
    pub fn new(colours: impl IntoIterator<Item = [u8; 3]>) -> Self {
        let mut chosen = BTreeMap::new();
        for rgb @ [red, green, blue] in colours {
            if red == green && green == blue {
                continue;
            }
            let (degrees, lightness) = hue_and_lightness(rgb);
            let miss = (lightness - BEST_LIGHTNESS).abs();
            let best = chosen.entry(degrees.round() as u16).or_insert((miss, rgb));
            if miss < best.0 {
                *best = (miss, rgb);
            }
        }
        Self(chosen.into_iter().map(|(at, it)| (at, it.1)).collect())
    }

    /// The colour whose hue is closest. A palette of greys has none.
    pub fn closest(&self, hue: Hue) -> Option<[u8; 3]> {
        let distance = |degrees: &u16| {
            let ahead = (hue.0 - f64::from(*degrees)).rem_euclid(360.0);
            ahead.min(360.0 - ahead)
        };
        let closest = (self.0.iter()).min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)));
        closest.map(|it| *it.1)
    }
}

fn hue_and_lightness(rgb: [u8; 3]) -> (f64, f64) {
    let [red, green, blue] = rgb.map(decode);
    let [x, y, z] = TO_XYZ.map(|[r, g, b]| r * red + g * green + b * blue);
    let sum = x + 15.0 * y + 3.0 * z;
    let angle = (9.0 * y / sum - WHITE_V).atan2(4.0 * x / sum - WHITE_U);
    let lightness = match y * KAPPA {
        dark @ ..=8.0 => dark,
        _ => 116.0 * y.cbrt() - 16.0,
    };
    (angle.to_degrees().rem_euclid(360.0), lightness)
}

/// Applies sRGB's gamma.
fn encode(linear: f64) -> u8 {
    let value = match linear {
        ..=0.003_130_8 => 12.92 * linear,
        _ => 1.055 * linear.powf(1.0 / 2.4) - 0.055,
    };
    (value * 255.0).round() as u8
}

fn decode(channel: u8) -> f64 {
    match f64::from(channel) / 255.0 {
        dark @ ..=0.04045 => dark / 12.92,
        light => ((light + 0.055) / 1.055).powf(2.4),
    }
}

/// From CIE XYZ to linear sRGB, and back.
const FROM_XYZ: [[f64; 3]; 3] = [
    [3.240_969_942, -1.537_383_178, -0.498_610_760],
    [-0.969_243_636, 1.875_967_502, 0.041_555_057],
    [0.055_630_080, -0.203_976_959, 1.056_971_514],
];
const TO_XYZ: [[f64; 3]; 3] = [
    [0.412_390_799, 0.357_584_339, 0.180_480_788],
    [0.212_639_006, 0.715_168_679, 0.072_192_315],
    [0.019_330_819, 0.119_194_780, 0.950_532_152],
];
/// The white point D65.
const WHITE_U: f64 = 0.197_830_007;
const WHITE_V: f64 = 0.468_319_995;
const KAPPA: f64 = 24389.0 / 27.0;
const BEST_LIGHTNESS: f64 = 73.2;
