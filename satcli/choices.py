"""The words that arguments and flags accept. The command line reads them without loading any numerics."""

from typing import Literal

Resampling = Literal["nearest", "bilinear", "cubic"]
HeightReference = Literal["geoid", "ellipsoid"]
PaperOrDefault = Literal["default", "paper"]
CloudSide = Literal["bright", "dark"]

Direction = Literal["rows", "columns"]
ForcedRepair = Literal["bands", "odd-even", "detectors", "gain", "drift", "repeated"]
SkippedRepair = Literal[ForcedRepair, "periodic", "dropped", "dead", "oblique"]
Problem = Literal["dark", "repetition", "saturation", "dropped", "dead", "stripes", "gaps", "any"]
QualityKind = Literal["landsat-c2", "landsat-c1", "landsat-pre", "scl", "mask"]
ScreenedSensor = Literal["kitsat1-wide", "kitsat1-narrow", "spot-hrv-pan", "kompsat1-eoc"]

Sweep = Literal["x", "y"]
AttitudeFrame = Literal["orbit", "ground-track", "earth-fixed"]
LoggedAttitudeFrame = Literal[AttitudeFrame, "teme", "j2000"]
EphemerisFrame = Literal["earth-fixed", "teme", "j2000"]
QuaternionOrder = Literal["scalar-first", "scalar-last"]
QuaternionSense = Literal["body-to-frame", "frame-to-body"]
TimeScale = Literal["utc", "gps", "tai", "tt"]
VelocityFrame = Literal["inertial", "earth-fixed"]
FirstCorner = Literal["upper-left", "lower-right"]
OrbitRepresentation = Literal["auto", "exact", "smooth", "series"]
Series = Literal["a", "e", "perigee", "i", "node", "latitude", "roll", "pitch", "yaw"]
RpcFormat = Literal["vrt", "rpb", "txt"]

Matcher = Literal["gradient", "sobel"]
Estimator = Literal["msac", "ransac"]
RejectModel = Literal["physical", "affine", "dlt"]
IntersectionMethod = Literal["least-squares", "midpoint"]

Quantity = Literal["radiance", "reflectance", "kelvin"]
WarpKind = Literal["auto", "shift", "affine", "polynomial", "wobble", "field"]
Sharpening = Literal["detail", "mtf", "brovey"]
Overlap = Literal["feather", "first", "last", "nadir"]

SimulationStage = Literal["mtf", "geometry", "noise", "compression"]

ModelKind = Literal["rpc", "map", "physical", "gcps", "swath"]
