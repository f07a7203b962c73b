//! The workspace's modules, parsed, and which of them each one uses.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use syn::visit::Visit;
use syn::{Item, UseTree, Visibility};

/// The names from a crate's root down.
pub type ModulePath = Vec<String>;

pub struct Module {
    pub file: PathBuf,
    pub syntax: syn::File,
}

impl Module {
    pub fn type_names(&self) -> impl Iterator<Item = String> {
        self.syntax.items.iter().filter_map(|item| match item {
            Item::Struct(item) => Some(item.ident.to_string()),
            Item::Enum(item) => Some(item.ident.to_string()),
            Item::Trait(item) => Some(item.ident.to_string()),
            Item::Type(item) => Some(item.ident.to_string()),
            _ => None,
        })
    }

    fn re_export(&self, name: &str) -> Option<Vec<String>> {
        let mut paths = Paths::default();
        for item in &self.syntax.items {
            match item {
                Item::Use(item) if !matches!(item.vis, Visibility::Inherited) => {
                    paths.add_tree(&item.tree, Vec::new());
                }
                _ => {}
            }
        }
        paths.0.into_iter().find(|path| path[path.len() - 1] == name)
    }
}

pub struct Crate {
    pub root: PathBuf,
    pub modules: BTreeMap<ModulePath, Module>,
}

impl Crate {
    pub fn all() -> Vec<Self> {
        let top = Path::new(env!("CARGO_MANIFEST_DIR"));
        let members = top.read_dir().unwrap().map(|entry| entry.unwrap().path().join("src/lib.rs"));
        let roots = members.chain([top.join("src/lib.rs"), top.join("src/main.rs")]);
        roots.filter(|root| root.exists()).map(Self::read).collect()
    }

    pub fn read(root: PathBuf) -> Self {
        let folder = root.parent().unwrap();
        let (mut modules, mut unread) = (BTreeMap::new(), vec![(Vec::new(), root.clone())]);
        while let Some((path, file)) = unread.pop() {
            let syntax = syn::parse_file(&std::fs::read_to_string(&file).unwrap()).unwrap();
            for item in &syntax.items {
                let Item::Mod(child @ syn::ItemMod { content: None, .. }) = item else { continue };
                let child = [path.clone(), vec![child.ident.to_string()]].concat();
                let base = folder.join(child.join("/"));
                let flat = base.with_extension("rs");
                unread.push((child, if flat.exists() { flat } else { base.join("mod.rs") }));
            }
            modules.insert(path, Module { file, syntax });
        }
        Self { root, modules }
    }

    /// Each module, with each other one that defines something that it names.
    pub fn imports(&self) -> Vec<(ModulePath, ModulePath)> {
        let mut imports = Vec::new();
        for (user, module) in &self.modules {
            let mut paths = Paths::default();
            paths.visit_file(&module.syntax);
            let used = paths.0.iter().map(|path| self.home(user.clone(), path));
            imports.extend(used.filter(|used| used != user).map(|used| (user.clone(), used)));
        }
        imports
    }

    /// The module that a path leads to from `at`, past any re-exports. A path that leaves the crate
    /// stays where it is.
    fn home(&self, mut at: ModulePath, path: &[String]) -> ModulePath {
        for name in path {
            let child = [at.clone(), vec![name.clone()]].concat();
            match name.as_str() {
                "crate" => at.clear(),
                "super" => drop(at.pop()),
                "self" => {}
                _ if self.modules.contains_key(&child) => at = child,
                _ => {
                    let further = self.modules[&at].re_export(name).filter(|path| path[0] != *name);
                    return further.map_or(at.clone(), |path| self.home(at, &path));
                }
            }
        }
        at
    }
}

/// The paths that a module names, apart from those of its re-exports and its tests.
#[derive(Default)]
struct Paths(Vec<Vec<String>>);

impl Paths {
    fn add_tree(&mut self, tree: &UseTree, prefix: Vec<String>) {
        let with = |name: &syn::Ident| [prefix.clone(), vec![name.to_string()]].concat();
        match tree {
            UseTree::Path(path) => self.add_tree(&path.tree, with(&path.ident)),
            UseTree::Name(name) => self.0.push(with(&name.ident)),
            UseTree::Rename(rename) => self.0.push(with(&rename.ident)),
            UseTree::Glob(_) => self.0.push(prefix),
            UseTree::Group(group) => {
                group.items.iter().for_each(|tree| self.add_tree(tree, prefix.clone()));
            }
        }
    }
}

impl Visit<'_> for Paths {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        if matches!(item.vis, Visibility::Inherited) {
            self.add_tree(&item.tree, Vec::new());
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.0.push(path.segments.iter().map(|part| part.ident.to_string()).collect());
        }
        syn::visit::visit_path(self, path);
    }

    fn visit_item_mod(&mut self, _: &syn::ItemMod) {}
}
