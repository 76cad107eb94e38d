//! Nelder and Mead's method, which needs no derivatives. It follows a crease, or an edge beyond which the objective has no
//! value, where a climb along the gradient stalls.

use super::optimum::Climber;
use crate::engine::Care;
use crate::math::Extended;

const FIRST_SIZE: f64 = 0.02;
const LAST_SIZE: f64 = 1e-13;
const STEPS_PER_PARAMETER: usize = 300;
/// A simplex can collapse short of the top, and then gains from starting afresh.
const MOST_STARTS: usize = 4;
/// How well each height must be known, relatively.
const SHARPNESS: f64 = 1e-12;

#[derive(Clone)]
struct Corner {
    place: Vec<f64>,
    /// Minus infinity where there is none.
    height: Extended,
}

impl Climber<'_, '_> {
    /// Moves `place` uphill.
    pub async fn tumble(&mut self, place: &mut Vec<f64>) {
        let mut best = self.corner(place.clone()).await;
        for _ in 0..MOST_STARTS {
            let top = self.shrink_around(best.clone()).await;
            let has_gained = top.height > best.height + best.height.abs() * SHARPNESS.into();
            best = top;
            if !has_gained {
                break;
            }
        }
        *place = best.place;
    }

    async fn corner(&mut self, mut place: Vec<f64>) -> Corner {
        for fraction in &mut place {
            *fraction = fraction.clamp(0.0, 1.0);
        }
        let reading = self.height(&place, Care::Kernel, |it| it.error <= it.value.abs() * SHARPNESS.into()).await;
        Corner { place, height: if reading.value.is_nan() { f64::NEG_INFINITY.into() } else { reading.value } }
    }

    async fn shrink_around(&mut self, start: Corner) -> Corner {
        let size = start.place.len();
        let mut corners = vec![start];
        for axis in 0..size {
            let mut place = corners[0].place.clone();
            place[axis] += FIRST_SIZE.copysign(0.5 - place[axis]);
            corners.push(self.corner(place).await);
        }
        for _ in 0..STEPS_PER_PARAMETER * size {
            corners.sort_by(|a, b| b.height.partial_cmp(&a.height).expect("corners have heights"));
            let is_close =
                |corner: &Corner| corner.place.iter().zip(&corners[0].place).all(|(a, b)| (a - b).abs() < LAST_SIZE);
            if corners.iter().all(is_close) {
                break;
            }
            let centre: Vec<f64> = (0..size)
                .map(|axis| corners[..size].iter().map(|corner| corner.place[axis]).sum::<f64>() / size as f64)
                .collect();
            let lowest = corners[size].clone();
            let beyond = |stretch: f64| between(&centre, &lowest.place, -stretch);
            let reflected = self.corner(beyond(1.0)).await;
            if reflected.height > corners[0].height {
                let expanded = self.corner(beyond(2.0)).await;
                corners[size] = if expanded.height > reflected.height { expanded } else { reflected };
            } else if reflected.height > corners[size - 1].height {
                corners[size] = reflected;
            } else {
                let contracted = self.corner(beyond(if reflected.height > lowest.height { 0.5 } else { -0.5 })).await;
                if contracted.height > lowest.height && contracted.height >= reflected.height {
                    corners[size] = contracted;
                    continue;
                }
                for index in 1..=size {
                    corners[index] = self.corner(between(&corners[0].place, &corners[index].place, 0.5)).await;
                }
            }
        }
        corners
            .into_iter()
            .reduce(|best, next| if next.height > best.height { next } else { best })
            .expect("there are corners")
    }
}

fn between(from: &[f64], to: &[f64], part: f64) -> Vec<f64> {
    from.iter().zip(to).map(|(from, to)| from + part * (to - from)).collect()
}
