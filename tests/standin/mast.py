"""MAST's replies, in the form of the recorded ones that astroquery ships."""

import io
import json
import re
import zipfile

import numpy as np
from astropy.coordinates import SkyCoord

from .sky import CAMERA, CCD, as_bytes

TIC_FIELDS = (
    *("ID", "ra", "dec", "pmRA", "pmDEC", "Tmag", "GAIA", "GAIAmag", "rad", "e_rad", "mass", "e_mass"),
    *("objType", "disposition", "duplicate_id"),
)
TIC_TEXT = ("ID", "GAIA", "objType", "disposition", "duplicate_id")
NO_DATA = "There are no cutouts available for the given coordinates."


def as_json(reply):
    return 200, {"Content-Type": "application/json"}, json.dumps(reply).encode()


def resolver(services, query):
    name = " ".join(query["name"].lower().split())
    answers = []
    if name in services.names:
        answer = {"searchString": name, "resolver": "SIMBAD", "cached": False, "resolverTime": 2}
        answers = [answer | {"searchRadius": -1.0, "canonicalName": name.upper()} | services.names[name]]
    return as_json({"resolvedCoordinate": answers, "status": ""})


def tic(services, query):
    request = json.loads(query["request"])
    if request["service"] == "Mast.Catalogs.All.Tic":  # astroquery asks for it with the columns
        histograms = {"discreteHistogram": {}, "continuousHistogram": {}}
        return as_json({"status": "COMPLETE", "data": {"Tables": [{"ExtendedProperties": histograms}]}})
    if query["request"] not in services.polled:  # the real service can answer this, and be asked again
        services.polled.add(query["request"])
        return as_json({"status": "EXECUTING", "msg": "", "data": []})
    params = request["params"]
    if request["service"] == "Mast.Catalogs.Tic.Cone":
        stars = SkyCoord(*([row[name] for row in services.tic] for name in ("ra", "dec")), unit="deg")
        apart = stars.separation(SkyCoord(params["ra"], params["dec"], unit="deg")).deg
        rows = [services.tic[index] for index in np.flatnonzero(apart <= params["radius"])]
    elif request["service"] == "Mast.Catalogs.Filtered.Tic.Rows":
        column, values = params["filters"][0]["paramName"], set(params["filters"][0]["values"])
        rows = [row for row in services.tic if str(row.get(column)) in values]
    else:
        return as_json({"status": "ERROR", "msg": "Unknown service"})
    data = [dict.fromkeys(TIC_FIELDS) | {"objType": "STAR"} | row for row in rows]
    paging = {"page": 1, "pageSize": request["pagesize"], "pagesFiltered": 1}
    paging |= dict.fromkeys(("rows", "rowsFiltered", "rowsTotal"), len(rows))
    fields = [{"name": name, "type": "string" if name in TIC_TEXT else "float"} for name in TIC_FIELDS]
    return as_json({"status": "COMPLETE", "msg": "", "data": data, "fields": fields, "paging": paging})


def _field_at(services, query):
    return next((sky for sky in services.fields if sky.holds(float(query["ra"]), float(query["dec"]))), None)


def sectors(services, query):
    sky = _field_at(services, query)
    results = [
        {
            "sectorName": f"tess-s{n:04}-{CAMERA}-{CCD}",
            "sector": str(n),
            "camera": str(CAMERA),
            "ccd": str(CCD),
        }
        for n in (sky.sectors if sky else ())
    ]
    return as_json({"results": results})


def astrocut(services, query, fault):
    sky, sector, rows, columns = (
        _field_at(services, query),
        *(int(query[key]) for key in ("sector", "y", "x")),
    )
    if rows * columns >= 10_000 or query["units"] != "px":
        return 400, {}, b"Cutout too large"
    if sky is None or sector not in sky.sectors or fault == "msg":
        return as_json({"msg": NO_DATA})
    place = sector, float(query["ra"]), float(query["dec"]), rows, columns
    files = [sky.cutout(*place)]
    if fault in ("two_ccds", "off_ccd"):
        other = sky.cutout(*place)
        other[1].data["FLUX"][:, :, 2:] = np.nan
        other[0].header["CCD"] = CCD - 1
        files = [other, *files] if fault == "two_ccds" else [other]
    if fault == "blank_sector":
        files[0][0].header["SECTOR"] = None
    if fault == "other_sector":
        files[0][0].header["SECTOR"] = sector + 1
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for hdus in files:
            name = f"tess-s{sector:04}-{CAMERA}-{hdus[0].header['CCD']}_{query['ra']}_{query['dec']}"
            archive.writestr(f"{name}_{columns}x{rows}_astrocut.fits", as_bytes(hdus))
    return 200, {"Content-Type": "application/zip"}, buffer.getvalue()


def published(services, path):
    pattern = rf"s(\d{{4}})/cam{CAMERA}-ccd{CCD}/((?:\d{{4}}/){{4}})hlsp_tglc_tess_ffi_gaiaid-(\d+)-s\1-"
    found = re.fullmatch(rf"{pattern}cam{CAMERA}-ccd{CCD}_tess_v1_llc\.fits", path)
    digits = found and (f"00{found[3]}" if services.short_folders else found[3].zfill(21))
    if found and found[2].replace("/", "") == digits[:16]:
        for sky in services.fields:
            if sky.stars["source_id"][0] == int(found[3]) and int(found[1]) in sky.published:
                return 200, {"Content-Type": "application/fits"}, sky.published_file(int(found[1]))
    return 404, {"Content-Type": "text/html"}, b"<html><body>Not Found</body></html>"


def cube(services, name, byte_range):
    """One of `services.cubes`, served as RFC 9110 describes range requests."""
    content, span = services.cubes.get(name), re.fullmatch(r"bytes=(\d+)-(\d+)", byte_range)
    if content is None:
        return 404, {"Content-Type": "application/xml"}, b"<Error><Code>NoSuchKey</Code></Error>"
    if span is None:
        return 200, {}, content
    first, last = int(span[1]), min(int(span[2]), len(content) - 1)
    if first > last:
        return 416, {"Content-Range": f"bytes */{len(content)}"}, b""
    return 206, {"Content-Range": f"bytes {first}-{last}/{len(content)}"}, content[first : last + 1]
