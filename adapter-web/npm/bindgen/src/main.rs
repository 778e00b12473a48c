//! `tercet-bindgen WASM FOLDER`: the one job of wasm-bindgen's command that the package needs. That
//! command takes minutes to build, and has to be of exactly our version.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [wasm, folder] = &Vec::from_iter(std::env::args().skip(1))[..] else {
        return Err("give a .wasm file and a folder".into());
    };
    let mut bindgen = wasm_bindgen_cli_support::Bindgen::new();
    bindgen.input_path(wasm).out_name("native").web(true)?;
    Ok(bindgen.remove_name_section(true).generate(folder)?)
}
