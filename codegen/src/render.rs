//! Runs the templates.

use std::fmt::Display;

use handlebars::{Handlebars, handlebars_helper};
use segscope_p4src::{Profile, Target, Template};
use serde_json::Value;

use crate::context::context;
use crate::own::Own;
use crate::program::BANNER;
use crate::{Error, Program};

handlebars_helper!(add: |a: i64, b: i64| a + b);
handlebars_helper!(sub: |a: i64, b: i64| a - b);
handlebars_helper!(mul: |a: i64, b: i64| a * b);
handlebars_helper!(below: |end: i64| (0..end).collect::<Vec<_>>());
// Both ends are included, and it counts down if it must.
handlebars_helper!(range: |first: i64, last: i64| {
    if first <= last { (first..=last).collect::<Vec<_>>() } else { (last..=first).rev().collect() }
});
handlebars_helper!(list: |*items| items.into_iter().cloned().collect::<Vec<Value>>());
handlebars_helper!(hex: |value: u64| format!("{value:#x}"));
handlebars_helper!(ones: |bits: u64| format!("{:#x}", u128::MAX.unbounded_shr(128u32.saturating_sub(bits as u32))));
handlebars_helper!(upper: |text: str| text.to_uppercase());
handlebars_helper!(replace: |text: str, from: str, to: str| text.replace(from, to));
handlebars_helper!(pad: |text: str, width: u64| format!("{text:0$}", width as usize));

/// Writes the program for as much of a profile as [`Profile::on`] gives the target. It reads the profile's folder
/// of templates, if that has one.
pub fn generate(profile: &Profile, target: Target) -> Result<Program, Error> {
    let profile = &profile.on(target);
    profile.check()?;

    let mut engine = Handlebars::new();
    engine.set_strict_mode(true);
    engine.register_escape_fn(handlebars::no_escape);
    engine.register_helper("add", Box::new(add));
    engine.register_helper("sub", Box::new(sub));
    engine.register_helper("mul", Box::new(mul));
    engine.register_helper("below", Box::new(below));
    engine.register_helper("range", Box::new(range));
    engine.register_helper("list", Box::new(list));
    engine.register_helper("hex", Box::new(hex));
    engine.register_helper("ones", Box::new(ones));
    engine.register_helper("upper", Box::new(upper));
    engine.register_helper("replace", Box::new(replace));
    engine.register_helper("pad", Box::new(pad));

    let own = profile.templates.as_deref().map(Own::read).transpose()?.unwrap_or_default();
    let ours = |template: Template| (template.path, template.source, own.instead_of((template.source, template.text)));
    let mut includes: Vec<_> = target.includes(profile).into_iter().map(ours).collect();
    // The pipeline, which applies them, comes last.
    let before_last = includes.len() - 1..includes.len() - 1;
    includes.splice(before_last, own.hooks().map(|(hook, source, text)| (hook.path, source, text)));

    let hooks: Vec<_> = own.hooks().map(|(hook, ..)| hook.name).collect();
    let context = context(profile, target, &Vec::from_iter(includes.iter().map(|(path, ..)| *path)), &hooks);
    let faulty = |source: &str, why: &dyn Display| Error::Template(format!("{source}: {why}"));
    let parse = |source, text| handlebars::Template::compile(text).map_err(|why| faulty(source, &why));
    // They are parsed once, and then put in front of each template.
    let mut partials = Vec::new();
    for ours in target.partials() {
        partials.extend(parse(ours.0, own.instead_of(ours))?.elements);
    }
    let render = |(path, source, text): (_, _, _)| {
        let text = if str::ends_with(source, ".hbs") {
            let mut template = parse(source, text)?;
            template.elements.splice(..0, partials.iter().cloned());
            engine.register_template(source, template);
            engine.render(source, &context).map_err(|error| faulty(source, error.reason()))?
        } else {
            text.to_owned()
        };
        Ok((path, format!("{BANNER}\n{}", tidy(&text))))
    };
    let files = std::iter::once(ours(target.top())).chain(includes).map(render);
    Ok(Program::new(target, files.collect::<Result<_, Error>>()?))
}

/// Removes the blank lines that a feature leaves behind when it is off.
fn tidy(text: &str) -> String {
    let mut tidied = String::new();
    let mut blank = false;
    for line in text.lines().map(str::trim_end) {
        if line.is_empty() {
            blank = !tidied.is_empty() && !tidied.ends_with("{\n");
            continue;
        }
        if std::mem::take(&mut blank) && !line.trim_start().starts_with('}') {
            tidied.push('\n');
        }
        tidied.push_str(line);
        tidied.push('\n');
    }
    tidied
}
