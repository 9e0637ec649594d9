"""Many fresh drives with the default estimator and no odometry: does it hold on, and is it honest?"""
from figures import heading, misled_share, pooled_rms, row, tracking_share, verdicts
from sites import KINDS, SimulatedSite, on_all_cores

FAR_M = 0.5
MOST_MISLED_SHARE = 0.001
MOST_SPEED_ERROR_MPS = 0.05
MOST_HEADING_ERROR_DEG = 1.0


def ends_lost(result):
    """By its own account, or in fact."""
    return result["last_state"] in ("lost", "searching") or result["last_error_m"] > FAR_M


def follow(sites, count, duration_s, disturbed):
    """Yields each kind of site with its results."""
    for kind in dict.fromkeys(site.kind for site in sites):
        drives = [drive for site in sites if site.kind == kind for drive in site.drives(count, duration_s, disturbed)]
        yield kind, on_all_cores(lambda drive: drive.trial("default"), drives)


def disturbed_claims(sites, count, duration_s):
    heading(f"Simulated drives of {duration_s} s with magnets, failing sensors and moved steel", "Site", "Drives",
            "RMS error, m", "Worst drive, m", "Tracking", f"Tracking over {FAR_M} m off", "End lost")
    everything = []
    for kind, results in follow(sites, count, duration_s, True):
        row(kind, len(results), f"{pooled_rms(results):.3f}", f"{max(r['position_m']['rms'] for r in results):.3f}",
            f"{tracking_share(results):.1%}", f"{misled_share(results):.3%}", sum(map(ends_lost, results)))
        everything += results
    lost, misled = sum(map(ends_lost, everything)), misled_share(everything)
    return {f"no drive ends lost: {lost} of {len(everything)} did": lost == 0,
            f"under {MOST_MISLED_SHARE:.1%} of frames mislead: {misled:.3%} did": misled < MOST_MISLED_SHARE}


def clean_claims(sites, count, duration_s):
    heading(f"Clean simulated drives of {duration_s} s, RMS errors", "Site", "Drives", "Position, m", "Speed, m/s",
            "Velocity, m/s", "Heading, degrees")
    speed_mps = heading_deg = 0
    for kind, results in follow(sites, count, duration_s, False):
        errors = {key: pooled_rms(results, key) for key in ("position_m", "speed_mps", "velocity_mps", "heading_deg")}
        row(kind, len(results), *(f"{error:.3f}" for error in errors.values()))
        speed_mps, heading_deg = max(speed_mps, errors["speed_mps"]), max(heading_deg, errors["heading_deg"])
    return {f"speed within {MOST_SPEED_ERROR_MPS} m/s: {speed_mps:.3f} on the worst kind of site":
            speed_mps <= MOST_SPEED_ERROR_MPS,
            f"heading within {MOST_HEADING_ERROR_DEG} degrees: {heading_deg:.2f} on the worst kind of site":
            heading_deg <= MOST_HEADING_ERROR_DEG}


def run(options, scratch):
    if options.quick:
        sites = [SimulatedSite(scratch, kind, options.seed, "--area", 100) for kind in ("warehouse", "corridor")]
        disturbed, clean, duration_s = 3, 1, 36
    else:
        sites = [SimulatedSite(scratch, kind, options.seed + i) for kind in KINDS for i in range(3)]
        disturbed, clean, duration_s = 5, 2, 60
    return verdicts({**disturbed_claims(sites, disturbed, duration_s), **clean_claims(sites, clean, duration_s)})
