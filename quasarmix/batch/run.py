"""A batch from start to end: list the inputs, plan the pieces, fit them and write the archive.

CONTRIBUTING.md defines the terms, such as piece, part and identity.
"""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from typing import Any

from quasarmix.archive import MADE_BY, Archive, Block, Header, Listing, Parts, archive_bytes
from quasarmix.core.arguments import whole_number
from quasarmix.core.exceptions import QuasarmixError, warn
from quasarmix.core.files import PathLike, WriteError, is_out_of_room
from quasarmix.core.interrupt import deferred_interrupt
from quasarmix.core.model import CurveModel
from quasarmix.core.progress import Progress, say
from quasarmix.core.registry import model_of
from quasarmix.core.version import __version__
from quasarmix.mixture import RobustSettings
from quasarmix.photometry import ReadOptions
from .output.catalog import Catalog
from .output.destination import Output
from .output.identity import Identity
from .planning.by_object import by_object, may_share_objects
from .planning.inputs import Inputs, input_table, inputs_in
from .planning.pieces import LoadedJobs, Packer, Planned
from .planning.plan import plan
from .planning.shard import WHOLE, Shard
from .running.dispatch import fit_alone, outcomes
from .running.fitter import Fitter
from .running.pool import WorkerPool
from .updating.held import inputs_to_retry
from .updating.update import Update, following

_SLOW_TO_PLAN_BYTES = 100_000_000
_MOST_WARNINGS = 10
_PLAN_DIGEST_LENGTH = 16
_HOW_TO_RETRY = (
    "Some rows failed for a reason that may have passed; add --update (update=True) to try again"
)


@dataclass(kw_only=True)
class Batch:
    """The work of `fit_batch`, with whichever model `settings` belong to."""

    settings: RobustSettings
    reading: ReadOptions = field(default_factory=ReadOptions)
    #: True if the user gave no seed, so that the seed of an earlier run may replace ours.
    any_seed: bool = False
    catalog: Any = None
    workers: int | None = None
    scheduler: Any = None
    shard: Shard = WHOLE
    update: bool = False
    overwrite: bool = False
    progress: bool = True

    @property
    def model(self) -> CurveModel:
        return model_of(self.settings)

    def run(self, inputs: Any, output: PathLike) -> Archive:
        """Start, resume or update the run in `output`, and return its open archive."""
        self._check_options()
        self._output = Output(output)
        self._is_resumable = False
        self._warning_count = 0
        self._catalog = None if self.catalog is None else Catalog(self.catalog, self.settings)

        with self._explaining_stops(), self._output.held(), ExitStack() as resources:
            self._pool = WorkerPool(
                workers=self.workers,
                scheduler=self.scheduler,
                scratch=self._output.scratch,
                shared_paths=self._shared_paths,
                shown=self.progress,
            )
            resources.callback(self._pool.close)

            self._list_inputs(inputs)
            wanted = self._identity()
            had_work = self._update(wanted, resources) if self.update else self._fit_all(wanted)
            if not had_work:
                self._say_why_idle()
            return Archive(self._output.path)

    def _check_options(self) -> None:
        if self.workers is not None:
            self.workers = whole_number("workers", self.workers, minimum=1)
            if self.scheduler is not None:
                raise QuasarmixError("give workers or a scheduler, not both: a cluster has its own")
        if self.update and self.overwrite:
            raise QuasarmixError(
                "give update or overwrite, not both: an update keeps what is there"
            )

    def _say_why_idle(self) -> None:
        path = self._output.path
        if self.update:
            say(f"{path} is up to date; nothing is left to fit", shown=self.progress)
            return
        say(f"{path} is complete; nothing is left to fit", shown=self.progress)
        if self.progress:
            with closing(Listing.of(path).parts()) as archive:
                if inputs_to_retry(archive):
                    say(_HOW_TO_RETRY, shown=True)

    def _list_inputs(self, given: Any) -> None:
        """Find the input files, and put any curves that were given in memory aside on disk."""
        output = self._output
        self._packer = Packer(self.settings, output.scratch, self.shard)

        not_inputs: list[Any] = output.own_files()
        if isinstance(self.catalog, str | os.PathLike):
            not_inputs.append(self.catalog)
        self._inputs = Inputs(
            given, self.reading, self._packer, output=output.path, skipped=not_inputs
        )

    def _identity(self) -> Identity:
        """Return the identity of the run that is asked for."""
        catalog_digest = self._catalog.digest() if self._catalog else None
        described = self._inputs.described(catalog_digest)

        batch: dict[str, Any] = {"reading": self.reading.to_dict(), "version": __version__}
        if not self.shard.is_whole:
            batch["shard"] = str(self.shard)
        if self.update:
            batch[MADE_BY] = "update"
        header = Header(self.model.name, self.settings.to_dict(), batch)
        return Identity(header, input_table(described), self.any_seed)

    def _fit_all(self, wanted: Identity) -> bool:
        """Fit every object, or those that a stopped run left. Return whether there were any."""
        if not self._output.begin(wanted, overwrite=self.overwrite):
            return False

        size = sum(file.size for file in self._inputs.files)
        if size > _SLOW_TO_PLAN_BYTES:
            say(f"Dividing {size / 1e6:,.0f} MB of input into pieces", shown=self.progress)
        items = self._inputs.items
        pieces = plan(items, self.reading, self._packer)

        if self.model.fits_whole_objects and may_share_objects(items, pieces, self.reading):
            # All of an object's curves must be in one piece, whichever inputs they come from.
            entries = self._pool.read(pieces, Fitter(self.settings, self.reading), self._pass_on)
            packer = Packer(self.settings, self._output.scratch)
            pieces = by_object(entries, packer)
            self._packer = packer

        self._complete(wanted, pieces)
        return True

    def _update(self, wanted: Identity, resources: ExitStack) -> bool:
        """Fit the objects that are new or changed. Return whether the archive had to change."""
        output = self._output
        finished, unfinished = output.take_stock(overwrite=False)
        output.refuse_to_lose(unfinished, finished)
        if finished is None:
            archive = Parts(output.path, wanted.header, [])
        else:
            wanted = following(finished, wanted, output.path)
            archive = Listing.of(output.path).parts()

        update = Update(
            archive=resources.enter_context(closing(archive)),
            earlier=inputs_in(finished.inputs) if finished else [],
            settings=self.settings,
            reading=self.reading,
            catalog=self._catalog,
            resources=resources,
            packer=self._packer,
            pass_on=self._pass_on,
            pool=self._pool,
        )
        packer = Packer(self.settings, output.scratch)
        pieces = update.pieces(self._inputs, packer)
        self._packer = packer
        archive.close()

        is_same_run = finished is not None and not wanted.differences(finished, finished=True)
        # The archives of a merge may not all have had the catalogue.
        may_lack_catalog = self._catalog and finished and finished.made_by == "merge"
        if is_same_run and not may_lack_catalog and update.keeps_all and not pieces:
            output.clear_pending()
            return False

        if finished is not None:
            say(f"Updating {output.path}: {update}", shown=self.progress)
        output.begin_replacing(wanted, unfinished)
        self._complete(wanted, pieces, update)
        return True

    def _complete(
        self, wanted: Identity, pieces: Sequence[Planned], update: Update | None = None
    ) -> None:
        """Fit the pieces that have no part yet, and make the archive of all the parts."""
        output = self._output
        kept = update.kept() if update else []
        update_digest = update.digest() if update else b""
        self._safeguard = update.safeguard if update and update.safeguard.is_needed else None
        self._fitter = self._new_fitter()

        if not (pieces or kept):  # a shard without objects still has its columns
            pieces = [Planned.of(0, LoadedJobs([]))]
        counts = [piece.count for piece in pieces]
        plan_digest = hashlib.sha256(repr(counts).encode() + update_digest).hexdigest()
        output.record_plan(plan_digest[:_PLAN_DIGEST_LENGTH])
        output.expect(counts, kept)

        try:
            self._fit_the_rest(pieces)
        except (OSError, WriteError) as error:
            # A quota shows only when a write fails. The fits matter more than an early merge, so
            # the draft of the archive is given up to make room for them.
            cause = error.__cause__ if isinstance(error, WriteError) else error
            if not (cause and is_out_of_room(cause) and output.make_room()):
                raise
            self._fit_the_rest(pieces)
        self._is_resumable = True

        if update:
            update.warn_of_losses()
        with deferred_interrupt():
            object_ids = output.finish(len(pieces), wanted.inputs, shown=self.progress)
        if self._catalog:
            self._catalog.warn_of_unmatched(object_ids)

    def _new_fitter(self) -> Fitter:
        """Return the fitter of the run that has begun, whose seed may be an earlier run's."""
        header = self._output.manifest.header
        settings = replace(self.settings, seed=header.settings["seed"])
        if self._catalog or self._safeguard:
            # The workers have neither the catalogue, which may be large, nor the earlier fits.
            # Without a header they return bare rows, which this process completes and encodes.
            return Fitter(settings, self.reading)
        return Fitter(
            settings, self.reading, header, has_temporary_parts=not self._output.is_folder
        )

    @contextmanager
    def _explaining_stops(self) -> Iterator[None]:
        """Add to any error or interrupt where the fits so far are kept, and how to resume."""
        try:
            yield
        except KeyboardInterrupt as interrupt:
            if self._is_resumable:
                interrupt.add_note(self._how_to_resume().strip())
            raise
        except QuasarmixError as error:
            message = str(error)
            if self._is_resumable:
                message += f".{self._how_to_resume()}"
            error.args = (message,)
            raise
        except OSError as error:
            if not error.errno or not self._is_write_failure(error):
                raise
            cause = f"cannot write in {self._output.folder}: {os.strerror(error.errno)}"
            raise WriteError(f"{cause}.{self._how_to_resume()}") from error

    def _is_write_failure(self, error: OSError) -> bool:
        """Whether writing failed, rather than the caller's own iterable of inputs."""
        return is_out_of_room(error) or self._output.folder.name in str(error.filename)

    def _how_to_resume(self) -> str:
        if not self._is_resumable:
            return ""
        return f" The fits so far are kept in {self._output.folder}; run the same again to resume."

    def _fit_the_rest(self, pieces: Sequence[Planned]) -> None:
        remaining = {
            number: piece
            for number, piece in enumerate(pieces)
            if not self._output.has_part(number)
        }
        if remaining:
            with closing(self._pool):
                self._fit(pieces, remaining)

    def _shared_paths(self) -> list[str]:
        """Return the files by which to test that a cluster's workers share our file system."""
        paths = [file.path for file in self._inputs.files[:1] if os.access(file.path, os.R_OK)]
        return paths + self._packer.scratch_files

    def _encoded(self, part: Block | bytes) -> bytes:
        """Return the content of a part's file, with the catalogue's columns if there is one."""
        if isinstance(part, bytes):  # the worker has encoded it
            return part
        if self._catalog:
            part = part._replace(summary=self._catalog.joined(part.summary))
        output = self._output
        return archive_bytes(output.manifest.header, part, is_temporary=not output.is_folder)

    def _fit(self, pieces: Sequence[Planned], remaining: dict[int, Planned]) -> None:
        """Fit the `remaining` pieces, given by number, and write each part as it arrives."""
        starts = [0, *accumulate(piece.count for piece in pieces)]
        total = starts[-1]
        done = total - sum(piece.count for piece in remaining.values())
        if done:
            self._is_resumable = True
            say(f"Resuming: {done:,} of {total:,} objects are done", shown=self.progress)

        engine = self._pool.ready_to_fit(self._fitter, len(remaining), self._packer.work)
        with (
            deferred_interrupt(),
            Progress("Fitting", total, done=done, shown=self.progress) as progress,
        ):
            finished = outcomes(engine, self._fitter, remaining, when_idle=self._output.work_ahead)
            for number, (part, statuses, messages) in finished:
                if self._safeguard and isinstance(part, Block):
                    fit = partial(fit_alone, engine, self._fitter)
                    part = self._safeguard.reviewed(starts[number], part, fit)
                    statuses = Counter(part.summary["status"].astype(str).tolist())
                self._output.write_part(number, self._encoded(part))
                self._is_resumable = True
                self._pass_on(messages)
                progress.advance(remaining[number].count, statuses)

        not_shown = self._warning_count - _MOST_WARNINGS
        if not_shown > 0:
            warn(f"{not_shown:,} more warnings are only in the rows' message")

    def _pass_on(self, messages: list[str]) -> None:
        """Show the user the first few warnings of the run, and count the others."""
        room = max(_MOST_WARNINGS - self._warning_count, 0)
        for message in messages[:room]:
            warn(message)
        self._warning_count += len(messages)
