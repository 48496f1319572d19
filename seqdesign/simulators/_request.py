"""What each job asks of a queue: checked, and put in the queue's own words by PSI/J."""

import io
import math
import re
from datetime import timedelta
from typing import Any

from seqdesign._errors import InputError, positive_number

NAMING = {"slurm": '#SBATCH --job-name="{}"', "pbs": '#PBS -N "{}"', "lsf": '#BSUB -J "{}"'}

_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):(\d\d?):(\d\d?)")
_AMOUNT = r"\s*(\d+\.?\d*)\s*(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)"
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


class Request:
    """A command's ``resources`` and ``attributes``. What the ``queue`` would not get is refused.

    Attributes:
        seconds: The job's duration, or None for the queue's own default.
        custom: The custom attributes that are for this queue, without its name before them.
    """

    def __init__(self, queue: str, resources: Any, attributes: Any, timeout: float | None) -> None:
        try:
            import psij
        except ImportError:
            raise InputError('A queue needs PSI/J: pip install "seqdesign[queue]".') from None
        try:
            attributes = dict(attributes or {})
            # The script ends a run at its timeout, and needs a moment more to say so.
            duration = attributes.pop("duration", timeout and timeout + 60)
            self.resources = psij.ResourceSpecV1(**resources) if resources else None
            self.attributes = own = psij.JobAttributes(**attributes)
        except Exception as error:  # PSI/J has errors of several kinds of its own.
            raise InputError(
                f"The queue cannot take these resources or attributes: {error}"
            ) from None
        self._queue, custom = queue, own.custom_attributes or {}
        self.seconds = None if duration is None else math.ceil(_seconds(duration))
        self.custom = {}
        for key, value in custom.items():
            if not (named := re.match(r"(?is)(slurm|pbs|lsf|flux)\.(.*)", key)):
                raise InputError(f'A custom attribute starts with its queue, as "{queue}.{key}".')
            if named[1].lower() == queue:
                self.custom[named[2]] = value
        for text in own.queue_name, own.account, own.reservation_id, *custom, *custom.values():
            if re.search(r'["\\\n]', str(text)):
                raise InputError(
                    f"A queue cannot be given {text!r}, with a quote, \\ or line break."
                )
        if queue == "flux" and (own.reservation_id or (self.resources and self.resources.memory)):
            raise InputError("Flux has no request for memory or a reservation. Leave those out.")

    def directives(self) -> str:
        """The lines for the top of a job's script, such as ``#SBATCH --nodes=2``."""
        if self._queue not in NAMING:
            return ""
        import psij

        executor, script = psij.JobExecutor.get_instance(self._queue), io.StringIO()
        executor.generator.renderer.escape = str  # Its templates quote each value already.
        spec = psij.JobSpec(resources=self.resources, attributes=self.attributes)
        custom = [{"key": key, "value": value} for key, value in self.custom.items()]
        context = {"job": (job := psij.Job(spec)), "custom_attributes": {self._queue: custom}}
        if self.seconds:  # LSF counts in minutes, and PSI/J would round those down.
            duration = timedelta(seconds=self.seconds + 59 * (self._queue == "lsf"))
            context["formatted_job_duration"] = executor._format_duration(duration)
        executor.generate_submit_script(job, context, script)
        text = "\n".join(dict.fromkeys(re.findall(r"(?m)^#[A-Z]+ .*", script.getvalue())))
        return self._mended(re.sub(r'(?m)[= ]""$', "", text))

    def _mended(self, text: str) -> str:
        """Directives with what PSI/J leaves out for PBS and LSF, or asks for wrongly."""
        if (own := self.resources) is None:
            return text
        each, cores = own.computed_processes_per_node, own.cpu_cores_per_process or 1
        gpus = f":ngpus={each * own.gpu_cores_per_process}" if own.gpu_cores_per_process else ""
        text = text.replace(f":ncpus={each}:", f":ncpus={each * cores}{gpus}:")
        # Only IBM's CSM clusters know -nnodes.
        affinity = f" affinity[core({cores})]" if cores > 1 else ""
        exclusive = "\n#BSUB -x" if own.exclusive_node_use else ""
        return re.sub(
            r"(?<=#BSUB )-nnodes \d+", f'-R "span[ptile={each}]{affinity}"{exclusive}', text
        )


def _seconds(duration: Any) -> float:
    """From a number of seconds, "2:30:00", "1-12:00:00" or "1h30m"."""
    text = str(duration.total_seconds() if isinstance(duration, timedelta) else duration).strip()
    if clock := _CLOCK.fullmatch(text):
        amounts = list(zip(clock.groups("0"), _SECONDS, strict=True))
    elif re.fullmatch(r"\d+\.?\d*", text):
        amounts = [(text, "s")]
    elif re.fullmatch(f"(?:{_AMOUNT})+", text := text.lower()):
        amounts = re.findall(_AMOUNT, text)
    else:
        raise InputError(f'A duration is in seconds, or as "2:30:00" or "1.5h"; not {duration!r}.')
    return positive_number("duration", sum(float(n) * _SECONDS[unit[0]] for n, unit in amounts))
