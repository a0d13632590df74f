"""Whether a folder is on another computer, and whether its file locks reach that computer."""

import ctypes
import sys
from collections.abc import Iterable
from pathlib import PurePath, PureWindowsPath
from typing import Any, NamedTuple

import psutil

# File systems as Linux and macOS name them. A needless entry here only makes commits slower.
_WITH_LOCKS = {"nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs"}
_WITH_LOCKS |= {"ceph", "glusterfs", "lustre", "gpfs", "beegfs", "ceph-fuse"}
# A virtual machine's view of its host. Nobody else is likely to be there, but memory is not shared.
_WITH_LOCKS |= {"9p", "drvfs", "virtiofs", "vboxsf", "vmhgfs-fuse", "prl_fs", "grpcfuse"}
# Each client keeps its locks to itself, so two of them would write at once.
_WITHOUT_LOCKS = {"sshfs", "rclone", "gvfsd-fuse", "kio-fuse", "davfs", "webdav", "ftp", "afs"}
_WITHOUT_LOCKS |= {"curlftpfs", "s3fs", "gcsfuse"}
# Mount options that do the same to NFS and SMB.
_LOCKS_OFF = {"nolock", "nolocks", "locallocks", "local_lock=all", "local_lock=posix", "nobrl"}
_REMOTE = 4  # DRIVE_REMOTE of Windows


class Share(NamedTuple):
    """`kind` is for messages. With `locks`, a lock taken here holds for every other computer."""

    kind: str
    locks: bool


def find_share(folder: PurePath) -> Share | None:
    """`folder` is resolved, and need not exist."""
    if isinstance(folder, PureWindowsPath):
        return _windows_share(folder)
    holding = [mount for mount in _mounts() if folder.is_relative_to(mount.mountpoint)]
    if not holding:
        return None
    # Of several mounts on one folder, such as an automounter and its share, the last is on top.
    mount = max(reversed(holding), key=lambda mount: len(mount.mountpoint))
    kind = mount.fstype.removeprefix("fuse.")
    # FUSE on macOS, and davfs2, give no type of their own, but the source is HOST:PATH or a URL.
    if kind in _WITHOUT_LOCKS or (kind in ("fuse", "macfuse", "osxfuse") and ":" in mount.device):
        return Share(kind, locks=False)
    if kind not in _WITH_LOCKS:
        return None
    if off := sorted(_LOCKS_OFF.intersection(mount.opts.split(","))):
        return Share(f"{kind}, mounted with {off[0]}", locks=False)
    return Share(kind, locks=True)


def _windows_share(folder: PureWindowsPath) -> Share | None:
    """Resolving turns most mapped drives into the UNC paths that they stand for."""
    drive = folder.drive.upper().removeprefix("\\\\?\\").replace("UNC\\", "\\\\", 1)
    if drive.startswith("\\\\"):
        server = drive[2:].partition("\\")[0]
        if "@" in server or server.startswith("SSHFS") or "DAVWWWROOT" in drive:
            return Share("WebDAV or sshfs", locks=False)
        return Share("SMB", locks=True)
    # Listing the drives would wait for each disconnected one, so only this one is asked.
    return Share("a mapped drive", locks=True) if _is_remote_drive(drive) else None


def _is_remote_drive(drive: str) -> bool:
    if sys.platform == "win32":
        return bool(ctypes.windll.kernel32.GetDriveTypeW(f"{drive}\\") == _REMOTE)
    return False


def _mounts() -> Iterable[Any]:
    try:
        return list(psutil.disk_partitions(all=True))
    except OSError:  # A container without /proc.
        return ()
