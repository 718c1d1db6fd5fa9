"""Plane-of-array irradiance: transposition, row shading, reflection and bifacial gain.

All models are those of pvlib, whose documentation gives their equations and original papers.
"""

from typing import NamedTuple

import attrs
import numpy as np

from cosim import Array, Context

from ..profiles import LossStages
from . import solar
from .solar import Sky, Tracker

Plane = tuple[Array | float, Array | float]  # the tilt and the azimuth, in degrees
ALBEDO = 0.2
# The height of the rows, in row widths. The mean irradiance hardly depends on it.
_HEIGHT = 1.0
_REAR_SHADE = 0.02  # share blocked by the mounting structure; pvlib's default


@attrs.frozen
class Mounting:
    """The keys of `PV` that give the orientation and spacing of the modules.

    A tracker replaces the tilt, the azimuth and the ground cover ratio.
    """

    tilt_deg: float | None
    azimuth_deg: float | None
    tracker: Tracker | None
    ground_cover: float | None
    albedo: float | None
    bifaciality: float | None
    reflection_by_angle: bool | None


class SurfaceIrradiance(NamedTuple):
    """One side of the modules, front or rear: its orientation, and its irradiance in W/m2."""

    plane: Plane
    beam: Array
    sky: Array
    ground: Array

    @property
    def total(self) -> Array:
        return self.beam + self.sky + self.ground


def stages_w_m2(context: Context, source: solar.WeatherSource, mounting: Mounting) -> LossStages:
    """Return the irradiance that reaches the cells in each time step, after each gain or loss."""
    sky = context.cached(solar.sky_of, source)
    latitude_deg, azimuth_deg = sky.weather.latitude_deg, mounting.azimuth_deg
    equator_deg = 180.0 if latitude_deg >= 0 else 0.0
    is_tilted_outside_tropics = mounting.tilt_deg and abs(latitude_deg) > 23.5
    if azimuth_deg is None:
        mounting = attrs.evolve(mounting, azimuth_deg=equator_deg)
    elif is_tilted_outside_tropics and 135 < abs(azimuth_deg - equator_deg) < 225:
        context.warn(
            f"azimuth_deg = {azimuth_deg:g} points the PV array away from the sun; "
            "0 is north and 180 south, unlike in PVGIS"
        )
    light = light_w_m2(sky, mounting)
    return {cause: sky.weather.light_to_steps(values) for cause, values in light.items()}


def light_w_m2(sky: Sky, mounting: Mounting) -> dict[str, Array]:
    """Return the irradiance after each optical gain or loss, at the weather's own time stamps."""
    tracker, cover = mounting.tracker, mounting.ground_cover
    albedo = ALBEDO if mounting.albedo is None else mounting.albedo
    if tracker:
        front = unshaded_irradiance(sky, solar.tracker_angles_deg(sky, tracker), albedo)
    else:
        assert mounting.tilt_deg is not None and mounting.azimuth_deg is not None
        front = unshaded_irradiance(sky, (mounting.tilt_deg, mounting.azimuth_deg), albedo)
    light = {"sun on the horizontal": sky.weather.ghi_w_m2}
    light["tracking" if tracker else "tilt"] = front.total
    if cover is not None:
        front = apply_row_shading(sky, front, cover, albedo)
        light["shade of the rows"] = front.total
    if mounting.reflection_by_angle:
        front = apply_reflection_loss(sky, front)
        light["reflection"] = front.total
    rear_cover = tracker.ground_cover if tracker else cover
    if mounting.bifaciality and rear_cover:
        tilt_deg, azimuth_deg = front.plane
        rear, _ = irradiance_in_rows(sky, (180 - tilt_deg, azimuth_deg + 180), rear_cover, albedo)
        if mounting.reflection_by_angle:
            rear = apply_reflection_loss(sky, rear)
        light["rear face"] = front.total + mounting.bifaciality * (1 - _REAR_SHADE) * rear.total
    return light


def unshaded_irradiance(sky: Sky, plane: Plane, albedo: float) -> SurfaceIrradiance:
    """Return the irradiance on an unshaded plane, in W/m2.

    With the direct normal, diffuse horizontal and global horizontal irradiance DNI, DHI and GHI::

        beam   = DNI * max(cos(angle of incidence), 0)
        sky    = DHI transposed by the Perez model (pvlib's `irradiance.perez`)
        ground = GHI * albedo * (1 - cos(tilt)) / 2
    """
    from pvlib import irradiance

    angles = (*plane, sky.zenith_deg, sky.azimuth_deg)
    light = (sky.dni_w_m2, sky.weather.ghi_w_m2, sky.dhi_w_m2, sky.extraterrestrial_w_m2)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = irradiance.get_total_irradiance(*angles, *light, albedo=albedo, model="perez")
    beam, perez, ground = found["poa_direct"], found["poa_sky_diffuse"], found["poa_ground_diffuse"]
    # The Perez model is undefined without diffuse light, and gives 0 while the sun is below the
    # horizon. An isotropic sky is used in those cases.
    known = (sky.zenith_deg < 90) & np.isfinite(perez)
    diffuse = np.where(known, perez, irradiance.isotropic(plane[0], sky.dhi_w_m2))
    return SurfaceIrradiance(plane, beam, diffuse, ground)


def irradiance_in_rows(
    sky: Sky, plane: Plane, ground_cover: float, albedo: float
) -> tuple[SurfaceIrradiance, Array]:
    """Return the irradiance on a surface in long rows, and the surface's unshaded fraction.

    The model is pvlib's `bifacial.infinite_sheds`.
    """
    from pvlib import irradiance
    from pvlib.bifacial import infinite_sheds

    angles = (*plane, _zenith_above_horizon_deg(sky), sky.azimuth_deg)
    ground_cover = min(ground_cover, 0.9999)  # flat rows that touch have no view factor
    rows = infinite_sheds.get_irradiance_poa(
        *angles,
        gcr=ground_cover,
        height=_HEIGHT,
        pitch=1 / ground_cover,
        ghi=sky.weather.ghi_w_m2,
        dhi=sky.dhi_w_m2,
        dni=sky.dni_w_m2,
        albedo=albedo,
        model="haydavies",
        dni_extra=sky.extraterrestrial_w_m2,
    )
    lit = 1 - rows["shaded_fraction"]
    beam = lit * irradiance.beam_component(*angles, sky.dni_w_m2)
    # pvlib counts circumsolar irradiance as direct; here it belongs to the sky.
    diffuse = rows["poa_sky_diffuse"] + rows["poa_direct"] - beam
    ground = rows["poa_ground_diffuse"].clip(0)
    return SurfaceIrradiance(plane, beam, diffuse.clip(0), ground), lit


def apply_row_shading(
    sky: Sky, free: SurfaceIrradiance, ground_cover: float, albedo: float
) -> SurfaceIrradiance:
    """Return the irradiance on a surface after the other rows have shaded it.

    The infinite sheds model uses the Hay-Davies sky, while an unshaded plane uses Perez. So only
    the fraction of the sky's irradiance that the rows let through is taken from the infinite sheds
    model. Rows that are far apart then yield the same as a single row.
    """
    from pvlib import irradiance

    rows, lit = irradiance_in_rows(sky, free.plane, ground_cover, albedo)
    light = (sky.dhi_w_m2, sky.dni_w_m2, sky.extraterrestrial_w_m2)
    sun = (_zenith_above_horizon_deg(sky), sky.azimuth_deg)
    open_sky = irradiance.haydavies(*free.plane, *light, *sun)
    seen = np.divide(rows.sky, open_sky, out=np.ones(len(lit)), where=open_sky > 0).clip(0, 1)
    return SurfaceIrradiance(free.plane, free.beam * lit, free.sky * seen, rows.ground)


def apply_reflection_loss(sky: Sky, face: SurfaceIrradiance) -> SurfaceIrradiance:
    """Apply the incidence angle modifier (IAM) of Martin and Ruiz (pvlib's `iam.martin_ruiz`).

    For the beam, with the angle of incidence AOI and a = 0.16::

        IAM = (1 - exp(-cos(AOI) / a)) / (1 - exp(-1 / a))
    """
    from pvlib import iam, irradiance

    angle_deg = irradiance.aoi(*face.plane, sky.zenith_deg, sky.azimuth_deg)
    passed = iam.martin_ruiz_diffuse(face.plane[0])
    return face._replace(
        beam=face.beam * iam.martin_ruiz(angle_deg),
        sky=face.sky * passed["sky"],
        ground=face.ground * passed["ground"],
    )


def _zenith_above_horizon_deg(sky: Sky) -> Array:
    """Return the solar zenith angle for shading, limited to just above the horizon.

    An hour can have sunlight although the sun is below the horizon in the middle of it.
    """
    return np.minimum(sky.zenith_deg, 89.9)
