"""A camera and its orbit, as the design file describes them. man/designs.md lists the keys."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from msgspec import Meta

from satcli.errors import require

# Every number has two bounds, well beyond any real camera, so that a wrong unit or exponent is refused by its key.
Share = Annotated[float, Meta(ge=1e-6, le=1)]
Count = Annotated[int, Meta(ge=1, le=2_000_000)]
Angle = Annotated[float, Meta(gt=-90, lt=90)]
Turn = Annotated[float, Meta(ge=-360, le=360)]
Wavelength = Annotated[float, Meta(ge=0.1, le=100)]
PixelSide = Annotated[float, Meta(ge=0.01, le=10_000)]
Depth = Annotated[float, Meta(ge=0, le=10_000)]
Duration = Annotated[float, Meta(ge=1e-9, le=100)]
Electrons = Annotated[float, Meta(ge=0, le=1e9)]
NoiseRatio = Annotated[float, Meta(ge=0, le=1000)]
Amplitude = Annotated[float, Meta(ge=0, le=100_000)]
Offset = Annotated[float, Meta(ge=-100_000, le=100_000)]
Offsets = tuple[Offset, Offset, Offset]

# No lens in air is faster than f/0.5, and a pinhole is near f/200.
_F_NUMBERS = (0.5, 1000)
# The budget takes a pixel's angle as small.
_MAX_PIXEL_RAD = 0.1


@dataclass(frozen=True, kw_only=True)
class Optics:
    """The section [optics]: the telescope."""

    aperture_m: Annotated[float, Meta(ge=1e-4, le=100)]
    focal_length_m: Annotated[float, Meta(ge=1e-4, le=1000)]
    wavelength_um: Annotated[float, Meta(ge=0.1, le=30)] = 0.65
    obscuration: Annotated[float, Meta(ge=0, le=0.99)] = 0.0
    wavefront_rms_waves: Annotated[float, Meta(ge=0, le=0.18)] = 0.0
    defocus_waves: Annotated[float, Meta(ge=0, le=50)] = 0.0
    transmission: Share = 1.0

    def __post_init__(self) -> None:
        f_number, (fastest, slowest) = self.focal_length_m / self.aperture_m, _F_NUMBERS
        require(
            fastest <= f_number <= slowest,
            f"focal_length_m over aperture_m is f/{f_number:.4g}, but must be from f/{fastest} to f/{slowest}",
        )


@dataclass(frozen=True, kw_only=True)
class Detector:
    """The section [detector]: its pixels, timing, charge and noise."""

    pitch_um: Annotated[float, Meta(ge=0.1, le=10_000)]
    width_um: PixelSide | None = None
    length_um: PixelSide | None = None
    cols: Annotated[int, Meta(ge=2, le=2_000_000)] | None = None
    line_period_s: Duration | None = None
    integration_s: Duration | None = None
    tdi_stages: Count = 1
    tdi_speed_error: Annotated[float, Meta(ge=-1, le=1)] = 0.0
    tdi_yaw_error_deg: Annotated[float, Meta(ge=-45, le=45)] = 0.0
    clock_phases: Count = 4
    diffusion_length_um: Depth = 0.0
    depletion_depth_um: Depth = 5.0
    absorption_per_cm: Annotated[float, Meta(ge=1e-6, le=1e7)] | None = None
    transfer_loss: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    transfers: Count = 1
    transfer_axis: Literal["across", "along"] = "across"
    transfer_case: Literal["mean", "worst"] = "mean"
    quantum_efficiency: Share = 1.0
    full_well_e: Annotated[float, Meta(ge=1, le=1e12)] = 100_000.0
    bits: Annotated[int, Meta(ge=2, le=16)] = 12
    read_noise_e: Electrons = 0.0
    video_noise_e: Electrons = 0.0
    dark_current_e_s: Annotated[float, Meta(ge=0, le=1e15)] = 0.0
    row_noise_ratio: NoiseRatio = 0.0
    column_noise_ratio: NoiseRatio = 0.0

    def __post_init__(self) -> None:
        require((self.width_um or 0) <= self.pitch_um, "width_um cannot exceed pitch_um")
        require((self.integration_s or 0) <= (self.line_period_s or 1e9), "integration_s cannot exceed line_period_s")


@dataclass(frozen=True, kw_only=True)
class Motion:
    """The section [motion]: how the line of sight moves during an exposure."""

    drift_across_urad: Offset = 0.0
    drift_along_urad: Offset = 0.0
    vibration_urad: Amplitude = 0.0
    vibration_axis: Literal["across", "along"] = "across"
    vibration_hz: Annotated[float, Meta(ge=1e-6, le=1e5)] | None = None
    jitter_urad: Amplitude = 0.0


@dataclass(frozen=True, kw_only=True)
class Atmosphere:
    """The section [atmosphere]: turbulence and aerosol."""

    fried_r0_m: Annotated[float, Meta(ge=1e-4, le=10_000)] | None = None
    turbulence_integral_m13: Annotated[float, Meta(ge=0, le=1e-6)] = 0.0
    aerosol_radius_um: Annotated[float, Meta(ge=0.001, le=10_000)] = 2.0
    aerosol_depth: Annotated[float, Meta(ge=0, le=100)] = 0.0


@dataclass(frozen=True, kw_only=True)
class Light:
    """The section [scene]: the light that reaches the camera."""

    radiance_w_m2_sr_um: Annotated[float, Meta(ge=1e-9, le=1e8)]
    band_um: tuple[Wavelength, Wavelength]
    reflectance: Share = 0.15

    def __post_init__(self) -> None:
        require(self.band_um[0] < self.band_um[1], "band_um needs the shorter wavelength first")


@dataclass(frozen=True, kw_only=True)
class Flight:
    """The section [orbit]: a circular orbit."""

    altitude_km: Annotated[float, Meta(ge=100, le=20_000)] | None = None
    inclination_deg: Annotated[float, Meta(ge=0, le=180)] = 98.0
    ascending: bool = False


@dataclass(frozen=True, kw_only=True)
class Pointing:
    """The section [attitude]: where the camera looks."""

    roll_deg: Angle = 0.0
    pitch_deg: Angle = 0.0
    yaw_deg: Turn = 0.0


@dataclass(frozen=True, kw_only=True)
class Errors:
    """What the satellite does not know about itself, and the control that is written to find it."""

    position_m: Offsets = (0.0, 0.0, 0.0)
    attitude_urad: Offsets = (0.0, 0.0, 0.0)
    drift_urad_s: Offsets = (0.0, 0.0, 0.0)
    mounting_deg: tuple[Turn, Turn, Turn] = (0.0, 0.0, 0.0)
    control_points: Annotated[int, Meta(ge=1, le=100_000)] = 25
    control_noise_px: Annotated[float, Meta(ge=0, le=1000)] = 0.0


@dataclass(frozen=True, kw_only=True)
class Compression:
    """The section [compression]: the JPEG 2000 ratio."""

    ratio: Annotated[float, Meta(gt=1, le=1000)] | None = None


@dataclass(frozen=True, kw_only=True)
class Design:
    """A whole design file, with a field for each section."""

    optics: Optics | None = None
    detector: Detector | None = None
    motion: Motion = field(default_factory=Motion)
    atmosphere: Atmosphere = field(default_factory=Atmosphere)
    scene: Light | None = None
    orbit: Flight = field(default_factory=Flight)
    attitude: Pointing = field(default_factory=Pointing)
    errors: Errors = field(default_factory=Errors)
    compression: Compression = field(default_factory=Compression)

    def __post_init__(self) -> None:
        require((self.optics is None) == (self.detector is None), "[optics] and [detector] go together")
        require(self.detector or not self.scene, "[scene] needs [optics] and [detector]")
        if self.optics and self.detector:
            pixel_rad = self.detector.pitch_um / 1e6 / self.optics.focal_length_m
            require(
                pixel_rad <= _MAX_PIXEL_RAD,
                f"detector.pitch_um over optics.focal_length_m is {pixel_rad:.3g} rad a pixel, beyond {_MAX_PIXEL_RAD}",
            )
        timed = not self.detector or self.detector.line_period_s or self.orbit.altitude_km
        require(timed or not self.scene, "give detector.line_period_s or orbit.altitude_km, which sets it")
