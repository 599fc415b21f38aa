"""The numbers that the tracker is tuned by.

A width is that of a point's echo in range. A CPI is the length of one, whatever the gaps between
them. Scores are log likelihood ratios, in nats. `python -m benchmarks tracks --set NAME=VALUE`
shows what a change does, and `--ablate` takes each rule out in turn.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    # How targets move (motion.py). A CPI is chosen so that its targets move little within it.
    hardest_widths: float = 1.5  # RMS acceleration of the hardest manoeuvre, in widths a CPI²
    hardest_mps2: float = 50.0  # its limit, so that a very short CPI expects nothing absurd
    swerve_mps: float = 20.0  # the most that it changes a velocity between two distant CPIs
    agility_ratio: float = 4.3  # between the accelerations of neighbouring motion models
    stay: float = 0.9  # the chance that a motion model holds until the next CPI
    manoeuvre_cpis: float = 16.0  # how long an acceleration lasts
    speed_widths: float = 1.2  # RMS of a range rate that nothing is known of, in widths a CPI
    doppler_wander: float = 0.15  # in PRFs a CPI, in the hardest manoeuvre, for data with no scales
    stray_wander: float = 0.018  # the same where the range rate explains the rest
    escape: float = 0.25  # the share of that manoeuvre that Doppler misses if the scales are wrong
    bearing_wander: float = 0.03  # in beamwidths a CPI

    # How a dim target's plots err, until its track has learnt better (fits.py, filters.py).
    range_error: float = 0.22  # RMS, in widths
    doppler_error: float = 0.5  # RMS, in bins
    bearing_error: float = 0.15  # RMS, in beamwidths
    blur: float = 4.0  # the range variance that a plot at the threshold has beyond a strong one's
    wild: float = 0.05  # the share of its bearings and margins that could be anything
    steadiness: float = 3.0  # how alike its plots' margins are; 0 if they are any target's
    stray_db: float = 8.0  # a fluctuating echo seldom rises this much from one CPI to the next
    lost_widths: float = 2.5  # the gate of a coasting track, which grows by one in eight misses

    # What a track learns: how often it has a plot, that a Doppler, and that the body's.
    habit_plots: float = 15.0  # its habits are those of about this many of its latest plots
    first_chance: float = 0.7
    surest: float = 0.94

    # How large a target is (parts.py).
    extent_widths: float = 2.5
    stride_m: float = 0.6  # how far a walker's limbs reach from the torso, with some to spare
    limbs_mps: float = 4.0  # from a planted foot to a swinging one
    same_bearing: float = 0.6  # in beamwidths
    part_db: float = 6.0  # a limb is at least this much weaker than a torso
    part_share: float = 0.6  # of the plots beside a target that no track takes are its own parts

    # False plots (false_plots.py).
    target_margin: float = 4.0  # the median of a target's or a gust's, over the mean of noise's
    memory_cpis: float = 200.0  # of the maps of steady false plots
    least_rate: float = 0.02  # of them, a CPI; no quiet spell proves that there are fewer
    surely: float = 1.0  # standard deviations by which a part of a map must be crowded
    strong_share: float = 0.02  # of them are as strong as a target's, even in a calm
    gust_cpis: float = 4.0  # how long a gust or a burst lasts
    gust_doppler: float = 0.01  # the RMS spread of its plots, in PRFs

    # Which plot is whose (association.py).
    births: float = 0.02  # new targets a CPI, which is the prior of a candidate as a track's rival
    masking_margin: float = 30.0  # a plot this strong may hide a weaker target near it
    masking_widths: float = 4.0
    masked: float = 0.7  # the chance that it does
    hedge: float = 1.0  # the share of the doubt about its plot that a track carries on
    give_up_nats: float = 3.5  # a candidate is dropped this far below a new one's score

    # A track's life (search.py, tracker.py, revision.py and retrodiction.py).
    least_hits: float = 3.0  # any two plots lie on a line
    running_mps: float = 5.0  # a faster target needs more evidence:
    speed_nats: float = 1.5  # this much times ln(1 + the square of its speed over that)
    most_misses: float = 12.0  # in a row, after which it is lost
    longest_gap: float = 24.0  # tested CPIs, across which a new track may continue a lost one
    resume_nats: float = -2.0  # by which the lost one must foretell it better than ignorance does
    astray_plots: float = 2.0  # the last of the lost one's, which may have been false
    earlier_nats: float = 0.0  # that plots from before a new track's first must add to its score
    swap_nats: float = 1.0  # by which two tracks that met must do better with each other's plots
    honest: float = 0.9  # the chance that a Doppler is its range rate's, given the right sign

    # Fixed returns (fixed.py).
    fixed_share: float = 0.33  # of its plots are marked so; the first ones are not yet
    sway_mps: float = 0.3  # the RMS velocity of a bush
    slowest_mps: float = 0.2  # of a mover whose range is not seen to change
    sight_m: float = 300.0  # a continuous-wave radar has lost sight of a mover that went so far
    fidget_hits: float = 8.0  # so brief a track within a fixed return's place is part of it

    # Ghosts (ghosts.py).
    ghost_share: float = 0.6  # of its plots must be where a copy would be
    ghost_widths: float = 0.25  # by which they may miss that, for each target's range in the copy
    ghost_db: float = 3.0  # it is this much weaker than the track whose turns it copies
    faint_db: float = 10.0  # the same with no turn, when two targets could be keeping step
    ghost_bins: float = 1.0  # by which its Doppler may then miss the copy's
    ghost_travel: float = 6.0  # or, with no Doppler, how many such misses of range it must travel
    halo: float = 3.0  # strides or extents around a long track, in which a brief one is its ghost
    halo_hits: float = 8.0  # the most that a brief one has

    # A complex FMCW receiver's false echoes (images.py).
    image_db: float = 2.0  # a poor one's image is only 3 dB down, but two equal targets are none
    image_bins: float = 3.0  # by which a pair's Dopplers may miss being opposite
    image_bearing: float = 0.5  # the same for their bearings, in beamwidths
    often: float = 0.2  # of the CPIs; chance pairs of plots look like images far less often
    zero_beat_db: float = 6.0  # a real target so near is stronger than the others, not weaker
