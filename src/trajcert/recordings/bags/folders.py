"""Which files make up which bag."""

from pathlib import Path, PureWindowsPath

import yaml

from trajcert.errors import InputError, count
from trajcert.files import read_text
from trajcert.recordings.bags.reader import Bag
from trajcert.recordings.bags.splits import ENDING, Split, in_order, kind_of, named_alike, splits_of, stem_of

METADATA = "metadata.yaml"


def is_named_as_bag(path: Path) -> bool:
    """Whether a file's name ends as a bag's does."""
    return bool(ENDING.search(path.name))


def bags_of_named(folder: Path, files: list[Path]) -> list[Bag]:
    """The bags that some files of a folder make up, which the user named directly and not through the folder."""
    files, listed = _without_copies(files), {stem_of(file): file for file in listed_files(folder) or []}
    parts = [file for file in files if len(listed) > 1 and stem_of(file) in listed]
    if len(parts) == len(listed) > 1:
        return _listed_and_others(folder, parts, files)
    bags = _unlisted(folder, splits_of([file for file in files if file not in parts]))
    if parts:
        what = "one part" if len(parts) == 1 else f"{len(parts)} of the {len(listed)} parts"
        note = f"is {what} of a split bag, and is read as a run of its own. To read the whole bag, name its folder"
        parts = in_order(parts)
        bags.append(Bag(parts[0], parts, [note]))
    return bags


def bags_in(folder: Path, files: list[Path]) -> list[Bag]:
    """The bags that a folder's bag files make up. `files` are in natural order."""
    files, listed = _without_copies(files), listed_files(folder)
    if listed is None:
        return _unlisted(folder, splits_of(files))
    by_stem = {(stem_of(file), kind_of(file)): file for file in files}
    found = [by_stem.get((stem_of(file), kind_of(file))) for file in listed]
    present = [file for file in found if file]
    if present and len(present) == len(listed):
        return _listed_and_others(folder, list(dict.fromkeys(present)), files)
    if files and (len(files) == len(listed) or not listed):
        files = in_order(files)
        return [Bag(folder, files, [f"its {METADATA} names other files than it has; reading {files[0].name}"])]
    absent = next((name.name for name, file in zip(listed, found, strict=True) if not file), "a bag file")
    raise InputError(f"{folder}: lacks {absent}, which its {METADATA} lists. Restore it: no run may be left out.")


def listed_files(folder: Path) -> list[Path] | None:
    """The files that a folder's metadata lists. None if it has no metadata of a bag that can be read."""
    try:
        content = yaml.load(read_text(folder / METADATA), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        names = content["rosbag2_bagfile_information"]["relative_file_paths"]
        # Up to metadata version 3, names include the folder.
        return [folder / PureWindowsPath(name).name for name in names]
    except (InputError, yaml.YAMLError, LookupError, TypeError):
        return None


def _without_copies(files: list[Path]) -> list[Path]:
    """Playing a compressed bag leaves a plain copy beside it."""
    by_stem = {(stem_of(file), kind_of(file)): file for file in sorted(files, key=lambda file: len(file.name))}
    kept = set(by_stem.values())
    return [file for file in files if file in kept]


def _listed_and_others(folder: Path, listed: list[Path], files: list[Path]) -> list[Bag]:
    """The bag that the metadata lists, with any parts that it leaves out, and the bags of the other files."""
    others = [file for file in files if file not in listed]
    splits = splits_of(files if named_alike(listed, others) else others)
    apart = [split for split in splits if set(split.files).isdisjoint(listed)]
    added = [file for split in splits if split not in apart for file in split.files if file in others]
    notes = [f"its {METADATA} does not list {file.name}, which is read as one of its parts" for file in added]
    return [Bag(folder, in_order(listed + added), notes), *_unlisted(folder, apart)]


def _unlisted(folder: Path, splits: list[Split]) -> list[Bag]:
    """The bags that no metadata lists. A split bag that is alone in its folder is named after the folder."""
    bags = []
    for files, notes in splits:
        if len(files) == 1:
            bags.append(Bag(files[0], files, notes))
            continue
        alone = {stem_of(file) for file in folder.iterdir() if is_named_as_bag(file) and not file.name.startswith(".")}
        note = (
            f"has no {METADATA}; its {count(len(files), 'file')} follow each other in time, and are read as one "
            "recording. If each is a run, give each a folder of its own"
        )
        bags.append(Bag(folder if alone == set(map(stem_of, files)) else files[0], files, [note, *notes]))
    return bags
