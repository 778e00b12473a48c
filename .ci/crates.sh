# What the scripts here know about the published crates.

LIBRARIES=(tercet tercet-conform tercet-std tercet-store tercet-tokio tercet-web)
# For `cargo package`: these go into the packages of other languages.
NO_BINDINGS=(--exclude tercet-c --exclude tercet-facade --exclude tercet-npm --exclude tercet-python)

features_of() {
    cargo tree --package "$1" --all-features --edges normal --depth 0 --format '{f}' | tr , ' '
}

# As the value of --features.
every_feature() {
    local crate feature
    for crate in "${LIBRARIES[@]}"; do
        for feature in $(features_of "$crate"); do
            printf '%s ' "$crate/$feature"
        done
    done
}
