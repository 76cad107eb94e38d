//! Carries out the renaming of modules.
//!
//! Formulas expand before renaming. Here each formula that a renaming would change gets a renamed copy instead, which
//! comes to the same, and cannot grow exponentially.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Budget;
use super::syntax::{Module, Program, Renaming};
use crate::spec::formula::{Expr, Kind};
use crate::spec::{Name, NamedFormula};
use crate::support::error::Result;

/// The formulas must each come after those that they use, and still do afterwards. No copy gets a name that is `taken`.
pub fn carry_out(program: &mut Program, mut taken: FxHashSet<String>, budget: &mut Budget) -> Result<()> {
    let pairs = program.modules.iter().flat_map(|module| &module.renaming).flat_map(|renaming| &renaming.pairs);
    taken.extend(pairs.map(|[_, new]| new.value.clone()));
    let mut numbers = FxHashMap::default();
    for (number, Module { name, .. }) in program.modules.iter().enumerate() {
        if numbers.insert(name.value.clone(), number).is_some() {
            return Err(name.span.error(format!("there is already a module `{}`", name.value)));
        }
    }
    for number in 0..program.modules.len() {
        let Module { name, renaming: Some(renaming), .. } = program.modules[number].clone() else { continue };
        let Renaming { original, pairs } = &renaming;
        let known = numbers.get(&original.value).map(|&original| &program.modules[original]);
        let Some(module) = known.filter(|module| module.renaming.is_none()) else {
            let error = original.span.error(format!("no module `{}` is there to copy", original.value));
            let others = program.modules.iter().filter(|module| module.renaming.is_none());
            return Err(error.suggest(&original.value, others.map(|module| module.name.value.as_str())));
        };
        let mut copy = Module { name, ..module.clone() };
        let mut replacements = replacements(pairs, &copy, &program.formulas)?;
        // An action may have the name of a formula, and stays itself when that is copied.
        copy.visit(&mut |name| *name = replacements.get(&name.value).unwrap_or(name).clone(), &mut |_| {});
        copy_formulas(&mut copy, &mut program.formulas, &mut replacements, &mut taken, budget)?;
        copy.visit(&mut |_| {}, &mut |formula| _ = replace(formula, &replacements));
        program.modules[number] = copy;
    }
    Ok(())
}

fn replacements(pairs: &[[Name; 2]], copy: &Module, formulas: &[NamedFormula]) -> Result<FxHashMap<String, Name>> {
    let mut replacements = FxHashMap::default();
    for [old, new] in pairs {
        if replacements.insert(old.value.clone(), new.clone()).is_some() {
            return Err(old.span.error(format!("`{}` is renamed twice", old.value)));
        }
    }
    if let Some((name, _)) = formulas.iter().find(|(name, _)| replacements.contains_key(&name.value)) {
        let error = replacements[&name.value].span.error(format!("the formula `{}` cannot be renamed", name.value));
        return Err(error.help("formulas expand before renaming, so rename what is in it"));
    } else if let Some(kept) = copy.variables.iter().find(|it| !replacements.contains_key(&it.name.value)) {
        return Err(copy.name.span.error(format!("this copy must rename the variable `{}`", kept.name.value)));
    }
    Ok(replacements)
}

/// Adds the copies that a module needs to the formulas, and their names to the replacements.
fn copy_formulas(
    module: &mut Module,
    formulas: &mut Vec<NamedFormula>,
    replacements: &mut FxHashMap<String, Name>,
    taken: &mut FxHashSet<String>,
    budget: &mut Budget,
) -> Result<()> {
    let mut used = FxHashSet::default();
    let mut size = formulas.len();
    let mut note = |formula: &Expr, used: &mut FxHashSet<String>| {
        size += formula.parts().count();
        used.extend(formula.parts().filter_map(Expr::as_name).map(String::from));
    };
    module.visit(&mut |_| {}, &mut |formula| note(formula, &mut used));
    for (name, formula) in formulas.iter().rev() {
        if used.contains(&name.value) {
            note(formula, &mut used);
        }
    }
    budget.spend(size, &module.name.span)?;

    for index in 0..formulas.len() {
        if !used.contains(&formulas[index].0.value) {
            continue;
        }
        let (name, mut formula) = formulas[index].clone();
        if replace(&mut formula, replacements) {
            let mut value = format!("{}_in_{}", name.value, module.name.value);
            while !taken.insert(value.clone()) {
                value.push('_');
            }
            let copy = Name { value, span: name.span };
            replacements.insert(name.value, copy.clone());
            formulas.push((copy, formula));
        }
    }
    Ok(())
}

/// All at once, so that names can be swapped. Returns whether any was replaced.
fn replace(formula: &mut Expr, replacements: &FxHashMap<String, Name>) -> bool {
    if let Some(new) = formula.as_name().and_then(|name| replacements.get(name)) {
        *formula = Expr { kind: Kind::Name(new.value.clone()), span: new.span.clone() };
        return true;
    }
    formula.children_mut().into_iter().fold(false, |any, child| replace(child, replacements) | any)
}
