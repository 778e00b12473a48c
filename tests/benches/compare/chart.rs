//! A bar for each ratio that has a target, on a logarithmic scale.

use tercet::xml::Element;

use crate::report::Row;

pub fn draw(rows: &[Row]) -> String {
    let rows: Vec<_> = rows.iter().filter(|row| row.target.is_some()).collect();
    let bottom = TOP + STEP * rows.len() as f64;
    let (width, height) = (x(LARGEST) + 50.0, bottom + 28.0);
    let mut svg = shape("svg", [("width", width), ("height", height)])
        .with_attr("font-family", "sans-serif")
        .with_attr("font-size", "12")
        .with_child(bar(0.0, 0.0, width, height, "white"));
    let title = "The peer's cost over Tercet's. A black mark is the target; orange is a miss.";
    svg.push_child(text(width / 2.0, 20.0, "middle", title));
    for tick in [0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, LARGEST] {
        svg.push_child(bar(x(tick), TOP, 1.0, bottom - TOP, "#ddd"));
        svg.push_child(text(x(tick), bottom + 16.0, "middle", &format!("{tick}×")));
    }
    for (index, row) in rows.iter().enumerate() {
        let y = TOP + STEP * index as f64;
        let colour = if row.is_missed() {
            "#e8923a"
        } else {
            "#4a8fc7"
        };
        let label = format!("{}: {}", row.work, row.peer);
        let (end, target) = (x(row.ratio()), row.target.map_or(LEFT, x));
        svg.push_child(text(LEFT - 8.0, y + 14.0, "end", &label));
        svg.push_child(bar(LEFT, y + 3.0, end - LEFT, STEP - 6.0, colour));
        svg.push_child(bar(target - 1.0, y + 1.0, 2.0, STEP - 2.0, "black"));
        let figure = row.figure();
        svg.push_child(text(end.max(target) + 6.0, y + 14.0, "start", &figure));
    }
    format!("{svg}\n")
}

fn x(ratio: f64) -> f64 {
    LEFT + 170.0 * (ratio.clamp(SMALLEST, LARGEST) / SMALLEST).log10()
}

fn bar(x: f64, y: f64, width: f64, height: f64, colour: &str) -> Element {
    shape(
        "rect",
        [("x", x), ("y", y), ("width", width), ("height", height)],
    )
    .with_attr("fill", colour)
}

fn text(x: f64, y: f64, anchor: &str, content: &str) -> Element {
    shape("text", [("x", x), ("y", y)])
        .with_attr("text-anchor", anchor)
        .with_text(content)
}

fn shape<const N: usize>(name: &str, lengths: [(&str, f64); N]) -> Element {
    let mut shape = Element::new(name, "http://www.w3.org/2000/svg");
    for (name, length) in lengths {
        shape.set_attr(name, format!("{length:.0}"));
    }
    shape
}

const LEFT: f64 = 400.0;
const TOP: f64 = 34.0;
const STEP: f64 = 20.0;
const SMALLEST: f64 = 0.2;
const LARGEST: f64 = 100.0;
