//! Mutates inputs that are lines of words and elements, so that most stay well-formed. It crosses
//! two inputs by their lines, which is how calls and stanzas come together in new ways.

use libfuzzer_sys::{fuzz_crossover, fuzz_mutator, fuzzer_mutate};
use tercet::Rng;
use tercet::xml::Element;
use tercet_fuzz::changes::{VALUES, chance, change, pick};

use super::NEW_LINES;

fuzz_mutator!(|data: &mut [u8], size: usize, limit: usize, seed: u32| {
    let mut rng = chance(seed);
    let text = str::from_utf8(&data[..size])
        .ok()
        .filter(|_| rng.below(8) > 0);
    match text.map(|it| mutate(it, &mut rng)) {
        Some(text) if text.len() <= limit => put(&text, data),
        _ => fuzzer_mutate(data, size, limit),
    }
});

fuzz_crossover!(|one: &[u8], two: &[u8], out: &mut [u8], seed: u32| {
    let (one, two) = (String::from_utf8_lossy(one), String::from_utf8_lossy(two));
    let (mut lines, other) = (
        Vec::from_iter(one.split('\n')),
        Vec::from_iter(two.split('\n')),
    );
    let mut rng = chance(seed);
    let (place, start) = (
        below(&mut rng, lines.len() + 1),
        below(&mut rng, other.len()),
    );
    let taken = other[start..].iter().take(1 + below(&mut rng, 4));
    lines.splice(place..place, taken.copied());
    put(&lines.join("\n"), out)
});

/// A run is slow and most lines stand alone, so a long input gets several changes at once.
fn mutate(text: &str, rng: &mut Rng) -> String {
    let mut lines = Vec::from_iter(text.split('\n').map(String::from));
    for _ in 0..=below(rng, 1 + lines.len() / 4) {
        change_line(&mut lines, rng);
    }
    lines.join("\n")
}

fn change_line(lines: &mut Vec<String>, rng: &mut Rng) -> Option<()> {
    let (index, other) = (below(rng, lines.len()), below(rng, lines.len()));
    match rng.below(24) {
        0 | 1 if lines.len() > 1 => drop(lines.remove(index)),
        // Short inputs run faster.
        2 => drop(lines.drain(index.min(other)..index.max(other))),
        3 | 4 => lines.insert(index, lines[other].clone()),
        5 | 6 => lines.swap(index, other),
        7..12 if !NEW_LINES.is_empty() => lines.insert(index, new_line(&lines[index], rng)?),
        7..20 if let Some(line) = change_elements(&lines[index], &lines[other], rng) => {
            lines[index] = line;
        }
        _ => lines[index] = change_word(&lines[index], &lines[other], rng)?,
    }
    Some(())
}

/// In one of the target's `NEW_LINES`, `WHO` is the first word of the line that will follow, `FEW` is
/// up to 2, and `ANY` up to 2,000.
fn new_line(next: &str, rng: &mut Rng) -> Option<String> {
    let who = next.split(' ').next()?;
    let words = pick(rng, NEW_LINES).split(' ').map(|word| match word {
        "WHO" => who.into(),
        "FEW" => rng.below(3).to_string(),
        "ANY" => rng.below(2001).to_string(),
        _ => String::from(word),
    });
    Some(Vec::from_iter(words).join(" "))
}

fn change_elements(line: &str, other: &str, rng: &mut Rng) -> Option<String> {
    let (words, all) = elements(line)?;
    let donor = elements(other).map_or_else(|| all.clone(), |it| it.1);
    let mut bytes = Vec::from(words);
    for child in change(&all, &donor, rng.below(1 << 32) as u32).children() {
        child.write(&mut bytes, CLIENT).ok()?;
    }
    String::from_utf8(bytes)
        .ok()
        .filter(|it| !it.contains('\n'))
}

fn elements(line: &str) -> Option<(&str, Element)> {
    let (words, rest) = line.split_at(line.find('<')?);
    Some((
        words,
        Element::parse_in(&format!("<all>{rest}</all>"), CLIENT).ok()?,
    ))
}

fn change_word(line: &str, other: &str, rng: &mut Rng) -> Option<String> {
    let words = |line: &str| {
        Vec::from_iter(
            line.split('<')
                .take(1)
                .flat_map(str::split_whitespace)
                .map(String::from),
        )
    };
    let (mut own, other, rest) = (
        words(line),
        words(other),
        &line[line.find('<').unwrap_or(line.len())..],
    );
    let place = below(rng, own.len().max(1));
    let old = own.get(place)?;
    let name = &old[..old.find('=').map_or(0, |it| it + 1)];
    match rng.below(6) {
        0 => own[place] = format!("{name}{}", pick(rng, VALUES).replace([' ', '\n'], "+")),
        1 => own[place] = format!("{name}{}", rng.below(10)),
        2 => own[place] = format!("{name}{}", rng.below(5000)),
        3 => own.push(other.get(below(rng, other.len().max(1)))?.clone()),
        4 if place > 0 => drop(own.remove(place)),
        _ => own[place] = other.get(place)?.clone(),
    }
    Some(format!("{} {rest}", own.join(" ")).trim().into())
}

fn below(rng: &mut Rng, limit: usize) -> usize {
    rng.below(limit as u64) as usize
}

fn put(text: &str, out: &mut [u8]) -> usize {
    let size = text.len().min(out.len());
    out[..size].copy_from_slice(&text.as_bytes()[..size]);
    size
}

const CLIENT: &str = "jabber:client";
