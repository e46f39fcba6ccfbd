"""For tests of long tables."""

import io
import zipfile


def found(survey):
    """The species present in each sample."""
    presence = survey.presence.to_pandas()
    return {sample: set(row.index[row == 1]) for sample, row in presence.iterrows()}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()
