"""MAST's portal, as astroquery and Lightkurve search it. Field names are those of the recorded replies."""

import json
from collections.abc import Callable
from dataclasses import dataclass

from tglc_nb.instrument import cadence_of_sector

from .mast import TIC_FIELDS, as_json

NAMES = {
    "SPOC": "tess2019006130736-s{sector:04}-{tic_id:016}-0131-s",
    "TESS-SPOC": "hlsp_tess-spoc_tess_phot_{tic_id:016}-s{sector:04}_tess_v1",
    "QLP": "hlsp_qlp_tess_ffi_s{sector:04}-{tic_id:016}_tess_v01",
    "GSFC-ELEANOR-LITE": "hlsp_gsfc-eleanor-lite_tess_ffi_s{sector:04}-{tic_id:016}_tess_v1.0",
}
FILTERS = ("target_name", "project", "provenance_name", "sequence_number", "dataproduct_type")
TYPES = {str: "string", int: "int", float: "float"}


@dataclass
class Product:
    author: str
    tic_id: int
    sector: int
    content: Callable[[], bytes]
    exposure: float | None = None

    @property
    def name(self):
        return NAMES[self.author].format_map(vars(self)) + ("_fast" if self.exposure == 20 else "")

    @property
    def uri(self):
        return f"mast:{self.author}/{self.name}_{'llc' if self.author == 'QLP' else 'lc'}.fits"

    def observation(self, number):
        usual = 120.0 if self.author == "SPOC" else cadence_of_sector(self.sector)
        row = {"obsid": str(number), "obs_id": self.name, "target_name": str(self.tic_id), "project": "TESS"}
        row |= {"provenance_name": self.author, "sequence_number": self.sector, "t_min": 58491.0}
        return row | {"dataproduct_type": "timeseries", "t_exptime": float(self.exposure or usual)}

    def files(self):
        uris = [self.uri, self.uri.replace("lc.fits", "tp.fits")]
        return [{"obs_id": self.name, "dataURI": uri, "productFilename": uri.split("/")[1]} for uri in uris]


def columns(services, query):
    names = TIC_FIELDS if "Catalogs" in query["colConfigId"] else FILTERS
    return as_json({name: {"vot.datatype": "char"} for name in names})


def search(services, query):
    request = json.loads(query["request"])
    params, example = request["params"], Product("SPOC", 1, 1, bytes)
    if request["service"] == "Mast.Caom.Products":
        rows = [
            row for number in params["obsid"].split(",") for row in services.products[int(number)].files()
        ]
        return _table(rows, example.files()[0])
    if request["service"] != "Mast.Caom.Filtered":
        return as_json({"status": "ERROR", "msg": "Unknown service"})
    rows = [product.observation(number) for number, product in enumerate(services.products)]
    for rule in params["filters"]:
        rows = [row for row in rows if str(row[rule["paramName"]]) in rule["values"]]
    if params["columns"].startswith("COUNT"):
        return _table([{"Column1": len(rows)}], {"Column1": 0})
    return _table(rows, example.observation(0))


def _table(rows, example):
    fields = [{"name": name, "type": TYPES[type(value)]} for name, value in example.items()]
    paging = {"page": 1, "pagesFiltered": 1}
    return as_json({"status": "COMPLETE", "msg": "", "data": rows, "fields": fields, "paging": paging})


def file(services, query):
    for product in services.products:
        if product.uri == query["uri"]:
            return 200, {"Content-Type": "application/octet-stream"}, product.content()
    return 404, {}, b"Not Found"
