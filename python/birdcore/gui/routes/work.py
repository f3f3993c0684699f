"""The folder's contents, and the jobs under way."""

from typing import Any

from fastapi import APIRouter

from birdcore.gui.listing import list_folder
from birdcore.gui.routes.common import Json, TheFolder, TheJobs

router = APIRouter()


@router.get("/folder")
def folder_contents(folder: TheFolder) -> Json:
    return Json({"path": str(folder.path), "name": folder.path.name, **list_folder(folder)})


@router.get("/jobs")
def all_jobs(jobs: TheJobs) -> Any:
    return jobs.all()


@router.post("/jobs/{name}/cancel")
def cancel(name: str, jobs: TheJobs) -> Any:
    jobs.cancel(name)
    return {}


@router.post("/demo")
def make_demo(folder: TheFolder, jobs: TheJobs) -> Any:
    if folder.path.exists():
        folder.check_tree(folder.path)
    return jobs.start("demo", "", ["demo", "-o", "."])
