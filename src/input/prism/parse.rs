//! Reads the declarations of a PRISM file. No name in them is checked yet.

use super::expression::expression;
use super::lex::{Kind, Tokens};
use super::syntax::{Command, Constant, Earner, Module, Program, Renaming, Reward, Rewards, Type, Update, Variable};
use crate::spec::formula::Expr;
use crate::spec::{Name, NamedFormula};
use crate::support::cancel::checkpoint;
use crate::support::error::{Error, Result};
use crate::support::source::Span;

const OTHER_MODEL_TYPES: [&str; 14] = [
    "dtmc",
    "probabilistic",
    "mdp",
    "nondeterministic",
    "ctmdp",
    "ma",
    "pta",
    "pomdp",
    "popta",
    "lts",
    "smg",
    "csg",
    "idtmc",
    "imdp",
];
const DECLARATIONS: [&str; 8] = ["ctmc", "const", "formula", "label", "global", "module", "rewards", "init"];
const ONLY_CTMC: &str = "only a continuous-time Markov chain, `ctmc`, has the rates of a jump process";

pub fn parse(file: &Span) -> Result<Program> {
    let tokens = &mut Tokens::new(file)?;
    let start = tokens.ahead(0).span.clone();
    let mut program = Program::default();
    let mut has_type = false;
    while tokens.ahead(0).kind != Kind::End {
        checkpoint();
        let keyword = tokens.take().span;
        match keyword.text() {
            "ctmc" | "stochastic" => has_type = true,
            "const" => program.constants.push(constant(tokens, None)?),
            "rate" | "prob" => program.constants.push(constant(tokens, Some(Type::Double))?),
            "formula" => {
                let name = tokens.name("the name of the formula")?;
                program.formulas.push(definition(tokens, name)?);
            }
            "label" => {
                let name = tokens.quoted_name().ok_or_else(|| tokens.expected("the name of the label, in quotes"))?;
                program.labels.push(definition(tokens, name)?);
            }
            "global" => program.globals.push(variable(tokens)?),
            "module" => program.modules.push(module(tokens)?),
            "rewards" => program.rewards.push(rewards(tokens, &keyword, &program.rewards)?),
            "init" if program.initial.is_some() => return Err(keyword.error("this is a second `init ... endinit`")),
            "init" => {
                program.initial = Some(expression(tokens)?);
                tokens.expect("endinit")?;
            }
            _ => return Err(unsupported(&keyword)),
        }
    }
    if !has_type {
        let error = start.error("the file names no model type, so PRISM takes it for an `mdp`, which is not supported");
        return Err(error.help("if its numbers are rates, begin it with `ctmc`"));
    } else if program.variables().next().is_none() {
        return Err(start.error("the model has no variables"));
    }
    Ok(program)
}

fn unsupported(keyword: &Span) -> Error {
    match keyword.text() {
        text if OTHER_MODEL_TYPES.contains(&text) => {
            keyword.error(format!("the model type `{text}` is not supported")).help(ONLY_CTMC)
        }
        "system" => keyword
            .error("`system ... endsystem` is not supported")
            .help("without it, all modules run in parallel and synchronise on the actions that they share"),
        text @ ("clock" | "invariant" | "observable" | "observables" | "player") => {
            keyword.error(format!("`{text}` is not supported")).help(ONLY_CTMC)
        }
        text => keyword.error("expected a declaration of a PRISM model").suggest(text, DECLARATIONS),
    }
}

fn constant(tokens: &mut Tokens, implied: Option<Type>) -> Result<Constant> {
    let is_typed = implied.is_none() && tokens.ahead(1).kind == Kind::Word;
    let of_type = match tokens.peek() {
        "bool" | "double" | "int" | "rate" | "prob" if is_typed => match tokens.take().span.text() {
            "bool" => Type::Bool,
            "int" => Type::Int,
            _ => Type::Double,
        },
        _ if is_typed => return Err(tokens.expected("`int`, `double` or `bool`")),
        _ => implied.unwrap_or(Type::Int),
    };
    let name = tokens.name("the name of the constant")?;
    let value = optional(tokens, "=")?;
    tokens.expect(";")?;
    Ok(Constant { name, of_type, value })
}

/// The expression after a word or a sign, if that is next.
fn optional(tokens: &mut Tokens, lead: &str) -> Result<Option<Expr>> {
    tokens.accept(lead).then(|| expression(tokens)).transpose()
}

fn between(tokens: &mut Tokens, before: &str, after: &str) -> Result<Expr> {
    tokens.expect(before)?;
    let formula = expression(tokens)?;
    tokens.expect(after).map(|()| formula)
}

fn definition(tokens: &mut Tokens, name: Name) -> Result<NamedFormula> {
    Ok((name, between(tokens, "=", ";")?))
}

fn variable(tokens: &mut Tokens) -> Result<Variable> {
    let name = tokens.name("a variable, a command or `endmodule`")?;
    tokens.expect(":")?;
    let of_type = if tokens.accept("bool") { Type::Bool } else { Type::Int };
    let range = match tokens.peek() {
        _ if of_type == Type::Bool => None,
        "clock" => return Err(unsupported(&tokens.take().span)),
        "int" => {
            tokens.take();
            None
        }
        _ => {
            let ends = [between(tokens, "[", "..")?, expression(tokens)?];
            tokens.expect("]")?;
            Some(ends)
        }
    };
    let initial = optional(tokens, "init")?;
    tokens.expect(";")?;
    Ok(Variable { name, of_type, range, initial })
}

fn module(tokens: &mut Tokens) -> Result<Module> {
    let name = tokens.name("the name of the module")?;
    let renaming = tokens.accept("=").then(|| renaming(tokens)).transpose()?;
    let mut module = Module { name, renaming, variables: Vec::new(), commands: Vec::new() };
    while module.renaming.is_none() && tokens.peek() != "endmodule" {
        checkpoint();
        match tokens.peek() {
            "[" => module.commands.push(command(tokens)?),
            "invariant" => return Err(unsupported(&tokens.take().span)),
            _ => module.variables.push(variable(tokens)?),
        }
    }
    tokens.expect("endmodule").map(|()| module)
}

fn renaming(tokens: &mut Tokens) -> Result<Renaming> {
    let original = tokens.name("the name of the module to copy")?;
    tokens.expect("[")?;
    let mut pairs = Vec::new();
    while pairs.is_empty() || tokens.accept(",") {
        let old = tokens.name("a name to replace")?;
        tokens.expect("=")?;
        pairs.push([old, tokens.name("its new name")?]);
    }
    tokens.expect("]").map(|()| Renaming { original, pairs })
}

/// `[name]` or `[]`.
fn action(tokens: &mut Tokens) -> Result<Option<Name>> {
    tokens.expect("[")?;
    let action = (tokens.peek() != "]").then(|| tokens.name("an action, or `]`")).transpose()?;
    tokens.expect("]").map(|()| action)
}

fn command(tokens: &mut Tokens) -> Result<Command> {
    let first = tokens.ahead(0).span.clone();
    let action = action(tokens)?;
    let guard = expression(tokens)?;
    tokens.expect("->")?;
    let mut updates = vec![update(tokens)?];
    while tokens.accept("+") {
        updates.push(update(tokens)?);
    }
    tokens.expect(";")?;
    Ok(Command { span: tokens.since(&first), action, guard, updates })
}

fn update(tokens: &mut Tokens) -> Result<Update> {
    let [first, second, third] = [0, 1, 2].map(|count| tokens.ahead(count).span.text());
    let has_no_rate = first == "(" && third == "'" || first == "true" && matches!(second, ";" | "+");
    let mut rate = None;
    if !has_no_rate {
        rate = Some(expression(tokens)?);
        tokens.expect(":").map_err(|error| error.help("an update is `rate : (x'=x+1)`"))?;
    }
    let mut assignments = Vec::new();
    let changes_nothing = tokens.accept("true");
    while !changes_nothing && (assignments.is_empty() || tokens.accept("&")) {
        tokens.expect("(")?;
        let name = tokens.name("the variable to update")?;
        tokens.expect("'")?;
        assignments.push((name, between(tokens, "=", ")")?));
    }
    Ok(Update { rate, assignments })
}

/// The first without a name is `reward`, and any later one has its place among all after that.
fn rewards(tokens: &mut Tokens, keyword: &Span, earlier: &[Rewards]) -> Result<Rewards> {
    let is_first = earlier.iter().all(|rewards| rewards.name.value != "reward");
    let unnamed = if is_first { "reward".into() } else { format!("reward{}", earlier.len() + 1) };
    let name = tokens.quoted_name().unwrap_or(Name { value: unnamed, span: keyword.clone() });
    let mut items = Vec::new();
    while !tokens.accept("endrewards") {
        let earned_by = if tokens.peek() == "[" { Earner::Jump(action(tokens)?) } else { Earner::State };
        let guard = expression(tokens)?;
        items.push(Reward { earned_by, guard, amount: between(tokens, ":", ";")? });
    }
    Ok(Rewards { name, items })
}
