//! The covariance of one excursion with a later one.
//!
//! The *memory* of an excursion is what the later one is expected to gather from each landing state, less that from the
//! first of them. Each cycle in between maps it linearly. Being a difference, it fades with its digits intact.

use super::cycles::Cycles;
use super::{Answer, Excess, Obstacle, Planned, Planner};
use crate::graph::{Id, Op, Value};
use crate::spec::statistic::Observable;

/// Up to so many landing states, the map is always written out as a matrix. Its powers have the tighter error bounds.
const MOST_LANDINGS_IN_A_MATRIX: usize = 16;
/// The most operations to plan.
const MOST_WORK: f64 = 4e6;
/// Up to here, lags are whole numbers of f64 with room to spare.
const LONGEST_LAG: i64 = 1 << 50;

/// By landing state, from the second on.
type Memory<'g> = Vec<Value<'g>>;

impl<'g> Planner<'g> {
    pub(super) fn lag_covariance(&self, cycles: &Cycles<'g>, [x, y]: [Observable; 2], lag: Id) -> Planned<Answer> {
        let g = self.g;
        let flow = &cycles.flow;
        if !self.amounts(flow, x).is_finite || !self.amounts(flow, y).is_finite {
            return Ok(self.undefined().into());
        }
        let (low, high) = self.regime.range_of_lag(lag);
        let holds = |op: Op, left: Id, right: Id| self.on_host(self.formula(op, &[left, right]));
        let conditions = [
            holds(Op::LessEq, self.literal(low as f64), lag),
            holds(Op::LessEq, lag, self.literal(high as f64)),
            holds(Op::Equal, lag, self.formula(Op::Floor, &[lag])),
        ];
        self.assumptions.borrow_mut().extend(&conditions[..2]);

        let is_same = g.given(holds(Op::Equal, lag, Id::ZERO));
        let is_later = g.given(holds(Op::Less, Id::ZERO, lag));
        let is_earlier = g.given(holds(Op::Less, lag, Id::ZERO));
        let of_same = self.excursion_covariance(flow, x.min(y), x.max(y));
        let of_later = self.covariance_ahead(cycles, [x, y], lag, high)?;
        let of_earlier = self.covariance_ahead(cycles, [y, x], self.formula(Op::Neg, &[lag]), -low)?;
        let value = g.dot([(is_same, of_same), (is_later, of_later), (is_earlier, of_earlier)]);
        let presence = if value == is_same * of_same { is_same.id } else { Id::ONE };
        let answer = self.fluctuation(flow, value, [x, y]);
        Ok(Answer { value: (value + self.zero_if(self.all_of(conditions))).id, presence, ..answer })
    }

    /// For a lag from 1 to `longest`.
    fn covariance_ahead(
        &self,
        cycles: &Cycles<'g>,
        [x, y]: [Observable; 2],
        lag: Id,
        longest: i64,
    ) -> Planned<Value<'g>> {
        let flow = &cycles.flow;
        let amounts = self.amounts(flow, y);
        if longest == 0 || cycles.begin_alike(&amounts) {
            return Ok(self.g.zero());
        }
        let ahead = flow.ahead(&self.first_gain(flow, &amounts));
        let memory = self.memory(cycles, |index, to| amounts.per_move[index] + ahead[to]);
        let between = self.formula(Op::Sub, &[lag, Id::ONE]);
        let faded = self.faded(cycles, memory, between, longest - 1)?;
        Ok(amounts.scale * self.covariance_with_landing(cycles, x, &self.on_landings(cycles, &faded)))
    }

    /// `brings(move, target)` is what an excursion that begins so is expected to gather.
    fn memory(&self, cycles: &Cycles<'g>, brings: impl Fn(usize, usize) -> Value<'g>) -> Memory<'g> {
        let rate = |jump: Option<usize>| self.rates[jump.expect("a cycle begins with a jump")];
        let entries = cycles.entries().map(|(index, step)| (step.from, rate(step.jump), brings(index, step.to)));
        let expected = cycles.rest.still_to_come(&self.by_state(self.model.states.len(), entries));
        cycles.landings[1..].iter().map(|&state| expected[state] - expected[cycles.landings[0]]).collect()
    }

    fn on_landings(&self, cycles: &Cycles<'g>, memory: &[Value<'g>]) -> Vec<Value<'g>> {
        let mut by_state = vec![self.g.zero(); self.model.states.len()];
        for (&state, &value) in cycles.landings[1..].iter().zip(memory) {
            by_state[state] = value;
        }
        by_state
    }

    /// A function of the landing state, continued into B by its mean from each state there.
    fn until_landing(&self, cycles: &Cycles<'g>, values: &[Value<'g>]) -> Vec<Value<'g>> {
        let exits = cycles.exits().map(|(_, step)| (step.from, step.rate, values[step.to]));
        let mut continued = cycles.flow.still_to_come(&self.by_state(values.len(), exits));
        for &state in &cycles.landings {
            continued[state] = values[state];
        }
        continued
    }

    fn one_cycle_earlier(&self, cycles: &Cycles<'g>, memory: &[Value<'g>]) -> Memory<'g> {
        let continued = self.until_landing(cycles, &self.on_landings(cycles, memory));
        self.memory(cycles, |_, to| continued[to])
    }

    /// Through as many cycles as the formula `between` says, up to `most`. Each binary digit of it picks a power of the map.
    fn faded(&self, cycles: &Cycles<'g>, mut memory: Memory<'g>, between: Id, most: i64) -> Planned<Memory<'g>> {
        let g = self.g;
        let size = memory.len();
        let digits = i64::BITS - most.leading_zeros();
        let of_cycle = (self.model.states.len() + self.rates.len()) as f64;
        let by_steps = f64::from(digits).exp2() * of_cycle;
        let by_squares = size as f64 * of_cycle + f64::from(digits) * (size as f64).powi(3);
        if most > LONGEST_LAG || by_steps.min(by_squares) > MOST_WORK {
            return Err(Obstacle::Excess(Excess::Lag));
        }
        let unit = |column: usize| Vec::from_iter((0..size).map(|row| if row == column { g.one() } else { g.zero() }));
        let has_matrix = digits > 0 && (size < MOST_LANDINGS_IN_A_MATRIX || by_squares < by_steps);
        let mut columns: Option<Vec<Memory>> =
            has_matrix.then(|| (0..size).map(|column| self.one_cycle_earlier(cycles, &unit(column))).collect());
        let times = |columns: &[Memory<'g>], vector: &[Value<'g>]| -> Memory<'g> {
            (0..size)
                .map(|row| g.dot(columns.iter().zip(vector).map(|(column, &entry)| (column[row], entry))))
                .collect()
        };
        for digit in 0..digits {
            let further = match &mut columns {
                Some(columns) => {
                    if digit > 0 {
                        *columns = columns.iter().map(|column| times(columns, column)).collect();
                    }
                    times(columns, &memory)
                }
                None => (0..1 << digit).fold(memory.clone(), |memory, _| self.one_cycle_earlier(cycles, &memory)),
            };
            let [is_set, is_clear] = self.digit(between, digit);
            memory = further
                .into_iter()
                .zip(memory)
                .map(|(further, same)| g.dot([(is_set, further), (is_clear, same)]))
                .collect();
        }
        Ok(memory)
    }

    /// A binary digit of a whole number, and one less that.
    fn digit(&self, whole: Id, digit: u32) -> [Value<'g>; 2] {
        let [place, two] = [f64::from(digit).exp2(), 2.0].map(|number| self.literal(number));
        let shifted = self.formula(Op::Floor, &[self.formula(Op::Div, &[whole, place])]);
        let is_set = self.on_host(self.formula(Op::Mod, &[shifted, two]));
        [is_set, self.on_host(self.formula(Op::Not, &[is_set]))].map(|truth| self.g.given(truth))
    }
}
