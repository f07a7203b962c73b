//! The rules of `docs/architecture.md` about modules and names, held against the source.

mod modules;

use std::collections::{BTreeMap, BTreeSet};

use modules::{Crate, ModulePath};

/// One circle among the imports of a crate, if there is any.
///
/// Two modules are compared where their paths part. So two folders may not use each other, even
/// through different files.
fn find_cycle(source: &Crate) -> Option<Vec<String>> {
    let mut edges: BTreeMap<ModulePath, BTreeSet<ModulePath>> = BTreeMap::new();
    for (user, used) in source.imports() {
        let shared = user.iter().zip(&used).take_while(|(a, b)| a == b).count();
        // A module's own items are a node beside its children.
        let node = |path: &ModulePath| {
            [&path[..shared], &[path.get(shared).cloned().unwrap_or("self".into())]].concat()
        };
        edges.entry(node(&user)).or_default().insert(node(&used));
    }
    // Whatever uses nothing that is left is in no circle.
    while let Some(leaf) = edges
        .iter()
        .find(|(_, used)| !used.iter().any(|node| edges.contains_key(node)))
        .map(|(node, _)| node.clone())
    {
        edges.remove(&leaf);
    }
    let mut walk = vec![edges.keys().next()?];
    loop {
        let next = edges[walk[walk.len() - 1]].iter().find(|node| edges.contains_key(*node))?;
        if let Some(start) = walk.iter().position(|node| *node == next) {
            return Some(walk[start..].iter().map(|node| node.join("::")).collect());
        }
        walk.push(next);
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    for source in Crate::all() {
        assert_eq!(find_cycle(&source), None, "in {}", source.root.display());
    }
}

#[test]
fn a_circle_is_found_through_folders_re_exports_and_paths_in_code() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    std::fs::create_dir(folder.path().join("a")).unwrap();
    write("lib.rs", "mod a; mod b; pub use a::Two;");
    write("a/mod.rs", "mod one; mod two; pub use two::Two;");
    write("a/one.rs", "use crate::{b::{B}};");
    write("a/two.rs", "pub struct Two;");
    write("b.rs", "pub struct B;");
    let cycle = || find_cycle(&Crate::read(folder.path().join("lib.rs")));
    assert_eq!(cycle(), None);
    write("b.rs", "pub struct B(crate::Two);");
    assert_eq!(cycle().unwrap(), ["a", "b"]);
}

#[test]
fn a_type_name_has_one_meaning() {
    let mut homes: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for module in Crate::all().iter().flat_map(|source| source.modules.values()) {
        for name in module.type_names().filter(|name| name != "Result") {
            homes.entry(name).or_default().push(module.file.display().to_string());
        }
    }
    assert!(homes.contains_key("Engine") && homes.contains_key("PackedRTree"));
    homes.retain(|_, files| files.len() > 1);
    assert!(homes.is_empty(), "{homes:#?}");
}

#[test]
fn each_module_opens_with_what_it_is_for() {
    for module in Crate::all().iter().flat_map(|source| source.modules.values()) {
        let has_doc = module.syntax.attrs.iter().any(|attribute| attribute.path().is_ident("doc"));
        assert!(has_doc, "{}", module.file.display());
    }
}
