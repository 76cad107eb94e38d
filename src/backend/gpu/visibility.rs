//! Which GPUs a scheduler has given this process. It says so in variables that Vulkan itself ignores.

use wgpu::AdapterInfo;

const AMD: u32 = 0x1002;
const INTEL: u32 = 0x8086;

pub type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// Why the adapter at this place among `all` must be left alone, if it must.
pub fn objection(all: &[AdapterInfo], place: usize, environment: Environment) -> Option<String> {
    let info = &all[place];
    if info.device_type == wgpu::DeviceType::Cpu {
        return None;
    }
    // Slurm gives them all the same list, so only the first that is set may count.
    let variables: &[&str] = match info.vendor {
        AMD => &["ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "CUDA_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL"],
        INTEL => &["ZE_AFFINITY_MASK", "CUDA_VISIBLE_DEVICES"],
        _ => &["CUDA_VISIBLE_DEVICES"],
    };
    let Some((variable, list)) = variables.iter().find_map(|name| Some((name, environment(name)?))) else {
        return environment("SLURM_JOB_ID").map(|_| "Slurm has not given it to this job".into());
    };

    let cards = cards_like(all, info);
    let own = cards.iter().position(|card| *card == address(all, place));
    let mut names = 0;
    for entry in list.split(',').map(str::trim) {
        // Intel's may name a tile of a card, as `0.1`.
        match entry.split('.').next().and_then(|number| number.parse::<usize>().ok()) {
            Some(number) if Some(number) == own => return None,
            Some(_) => {}
            None if entry.starts_with("GPU-") || entry.starts_with("MIG-") => names += 1,
            // As for CUDA, a list ends at `-1`, `NoDevFiles` or the like.
            None => break,
        }
    }
    match names {
        0 => Some(format!("{variable} leaves it out")),
        // In a container, those that are named are all that there are.
        _ if names >= cards.len() => None,
        _ => Some(format!("{variable} has UUIDs, which cannot be matched with adapters")),
    }
}

/// What tells cards apart, and sorts them as schedulers number them: the place on the bus, or failing that in the list.
fn address(all: &[AdapterInfo], place: usize) -> (&str, usize) {
    let on_bus = all[place].device_pci_bus_id.as_str();
    (on_bus, if on_bus.is_empty() { place } else { 0 })
}

/// One card can be several adapters, through other drivers or interfaces.
fn cards_like<'a>(all: &'a [AdapterInfo], info: &AdapterInfo) -> Vec<(&'a str, usize)> {
    let is_alike = |&place: &usize| (all[place].vendor, all[place].backend) == (info.vendor, info.backend);
    let mut cards: Vec<_> = (0..all.len()).filter(is_alike).map(|place| address(all, place)).collect();
    cards.sort_unstable();
    cards.dedup();
    cards
}

#[cfg(test)]
mod tests {
    use wgpu::{Backend, DeviceType};

    use super::*;

    const NVIDIA: u32 = 0x10de;

    fn card(vendor: u32, on_bus: &str) -> AdapterInfo {
        AdapterInfo {
            vendor,
            device_pci_bus_id: on_bus.into(),
            ..AdapterInfo::new(DeviceType::DiscreteGpu, Backend::Vulkan)
        }
    }

    fn allowed(all: &[AdapterInfo], variables: &str) -> Vec<usize> {
        let environment = |name: &str| variables.split(' ').find_map(|set| Some(set.strip_prefix(name)?[1..].into()));
        (0..all.len()).filter(|&place| objection(all, place, &environment).is_none()).collect()
    }

    #[test]
    fn cards_are_numbered_by_their_places_on_the_bus() {
        let software = AdapterInfo::new(DeviceType::Cpu, Backend::Vulkan);
        let all = [card(NVIDIA, "0000:c1:00.0"), card(NVIDIA, "0000:01:00.0"), card(NVIDIA, "0000:41:00.0"), software];
        for (variables, expected) in [
            ("", &[0, 1, 2, 3][..]),
            ("CUDA_VISIBLE_DEVICES=0", &[1, 3]),
            ("CUDA_VISIBLE_DEVICES=2,1 SLURM_JOB_ID=7", &[0, 2, 3]),
            ("CUDA_VISIBLE_DEVICES=1,-1,0", &[2, 3]),
            ("CUDA_VISIBLE_DEVICES=3", &[3]),
            ("CUDA_VISIBLE_DEVICES=", &[3]),
            ("CUDA_VISIBLE_DEVICES=NoDevFiles", &[3]),
            ("CUDA_VISIBLE_DEVICES=GPU-8932f937", &[3]),
            ("SLURM_JOB_ID=7", &[3]),
            ("ROCR_VISIBLE_DEVICES=0", &[0, 1, 2, 3]),
        ] {
            assert_eq!(allowed(&all, variables), expected, "{variables}");
        }
        assert_eq!(allowed(&all[..1], "CUDA_VISIBLE_DEVICES=GPU-8932f937"), [0]);
    }

    #[test]
    fn each_maker_has_its_own_numbers_and_variables() {
        let twice = card(AMD, "0000:43:00.0");
        let all = [card(AMD, "0000:03:00.0"), twice.clone(), twice, card(INTEL, ""), card(INTEL, "")];
        assert_eq!(allowed(&all, "ROCR_VISIBLE_DEVICES=1 CUDA_VISIBLE_DEVICES=0"), [1, 2, 3]);
        assert_eq!(allowed(&all, "HIP_VISIBLE_DEVICES=0 ZE_AFFINITY_MASK=1.0"), [0, 4]);
        assert_eq!(allowed(&all, "ROCR_VISIBLE_DEVICES=2 SLURM_JOB_ID=7"), [0; 0]);
    }
}
