//! The user's own P4: hooks, and templates that replace ours.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use segscope_p4src::{Profile, Target};

use crate::Error;

/// A place where the pipeline applies a control of the user's, if there is one.
pub(crate) struct Hook {
    pub(crate) name: &'static str,
    /// Of the output.
    pub(crate) path: &'static str,
    control: &'static str,
}

const HOOKS: [Hook; 3] = [
    Hook { name: "before_ingress", path: "include/before_ingress.p4", control: "BeforeIngress" },
    Hook { name: "after_ingress", path: "include/after_ingress.p4", control: "AfterIngress" },
    Hook { name: "after_egress", path: "include/after_egress.p4", control: "AfterEgress" },
];

impl Hook {
    /// As plain P4, and as a template.
    fn sources(&self) -> [String; 2] {
        ["p4", "p4.hbs"].map(|ending| format!("hooks/{}.{ending}", self.name))
    }
}

/// The text of each file, by its path within the folder.
#[derive(Default)]
pub(crate) struct Own(BTreeMap<String, String>);

fn known_sources() -> Vec<String> {
    let shared = Target::Bmv2.includes(&Profile::default()).into_iter().map(|template| template.source);
    let of_target =
        |target: Target| target.partials().map(|(source, _)| source).into_iter().chain([target.top().source]);
    let ours = shared.chain([Target::Bmv2, Target::Tofino].into_iter().flat_map(of_target));
    ours.map(String::from).chain(HOOKS.iter().flat_map(Hook::sources)).collect()
}

/// Those in the folder and one level down that look like P4 or like templates.
fn sources_in(dir: &Path) -> Result<Vec<String>, Error> {
    let names = |dir: &Path| -> Result<Vec<String>, Error> {
        let entries = fs::read_dir(dir).map_err(Error::io("list", dir))?.flatten();
        Ok(entries
            .map(|entry| entry.file_name().to_string_lossy().into_owned())
            .filter(|it| !it.starts_with('.'))
            .collect())
    };
    let mut sources = Vec::new();
    for name in names(dir)? {
        match dir.join(&name) {
            folder if folder.is_dir() => sources.extend(names(&folder)?.iter().map(|inner| format!("{name}/{inner}"))),
            _ => sources.push(name),
        }
    }
    sources.retain(|source| source.ends_with(".p4") || source.ends_with(".hbs"));
    sources.sort();
    Ok(sources)
}

impl Own {
    /// A file that would do nothing is an error, since its name is most likely mistyped.
    pub(crate) fn read(dir: &Path) -> Result<Self, Error> {
        let faulty = |source: &str, why: String| Error::Own { path: dir.join(source), why };
        let (known, mut own) = (known_sources(), Self::default());
        for source in sources_in(dir)? {
            if !known.contains(&source) {
                let nearest = known.iter().min_by_key(|known| strsim::levenshtein(known, &source));
                let nearest = nearest.map_or("", String::as_str);
                return Err(faulty(
                    &source,
                    format!("it is no hook, and replaces no template; did you mean {nearest}?"),
                ));
            }
            let text = fs::read_to_string(dir.join(&source)).map_err(Error::io("read", dir.join(&source)))?;
            own.0.insert(source, text.trim_start_matches('\u{feff}').replace("\r\n", "\n"));
        }
        for (hook, source, text) in own.hooks() {
            if hook.sources().iter().all(|source| own.0.contains_key(source)) {
                return Err(faulty(source, "this hook is there as a template too; keep one".into()));
            } else if !text.contains(hook.control) {
                return Err(faulty(source, format!("it must declare `control {}`", hook.control)));
            }
        }
        if own.0.is_empty() {
            return Err(Error::Own { path: dir.into(), why: "it holds no hook and no template".into() });
        }
        Ok(own)
    }

    pub(crate) fn instead_of<'a>(&'a self, (source, ours): (&str, &'a str)) -> &'a str {
        self.0.get(source).map_or(ours, String::as_str)
    }

    /// Each with its source and its text.
    pub(crate) fn hooks(&self) -> impl Iterator<Item = (&'static Hook, &str, &str)> {
        HOOKS.iter().filter_map(|hook| {
            let (source, text) = hook.sources().iter().find_map(|source| self.0.get_key_value(source))?;
            Some((hook, source.as_str(), text.as_str()))
        })
    }
}
