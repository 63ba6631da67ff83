//! Gives a new file the owner, permissions, ACL and extended attributes of the one that it
//! replaces.

use std::fs::File;
use std::io;

/// Makes `new` like `old` as far as the system allows, and never open to more people.
///
/// Fails only if `old` has an ACL that `new` cannot be given. The group bits of such a file's mode
/// are the ACL's mask, so the mode alone would hand the group the rights of the named users.
#[cfg(unix)]
pub(super) fn inherit(new: &File, old: &File) -> io::Result<()> {
    use std::fs::Permissions;
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

    let metadata = old.metadata()?;
    let group = Some(metadata.gid());
    let _ = fchown(new, Some(metadata.uid()), group).or_else(|_| fchown(new, None, group));
    let same_group = new.metadata()?.gid() == metadata.gid();

    let mut mode = metadata.mode();
    let others = mode & 0o7;
    // The members of another group were "others" until now.
    let group_limit = if same_group { 0o7 } else { others };
    attributes::copy(new, old);
    if !attributes::copy_acl(new, old, group_limit as u8)? {
        mode &= !0o70 | (group_limit << 3);
    }
    let _ = new.set_permissions(Permissions::from_mode(mode));
    Ok(())
}

#[cfg(not(unix))]
pub(super) fn inherit(new: &File, old: &File) -> io::Result<()> {
    let _ = new.set_permissions(old.metadata()?.permissions());
    Ok(())
}

#[cfg(target_os = "linux")]
mod attributes {
    use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr};
    use rustix::io::Errno;

    use super::{File, io};

    /// Linux's `XATTR_SIZE_MAX` and `XATTR_LIST_MAX`.
    const LONGEST: usize = 64 << 10;

    /// The ACL is a version of 4 bytes, then entries of a u16 tag, u16 rights and a u32 id.
    const ACL: &[u8] = b"system.posix_acl_access";

    /// The tag `ACL_GROUP_OBJ`, of the entry for the file's own group.
    const OWN_GROUP: [u8; 2] = [4, 0];

    /// These vouch for the old contents, so the system drops or renews them when a file is written.
    const OF_THE_CONTENTS: [&[u8]; 3] = [b"security.capability", b"security.evm", b"security.ima"];

    /// Copies every attribute that this process may read and set, but for the ACL.
    pub(super) fn copy(new: &File, old: &File) {
        let mut names = vec![0; LONGEST];
        let mut value = vec![0; LONGEST];
        let length = flistxattr(old, &mut names[..]).unwrap_or(0);
        for name in names[..length].split(|&byte| byte == 0) {
            if name.is_empty() || name == ACL || OF_THE_CONTENTS.contains(&name) {
                continue;
            }
            if let Ok(length) = fgetxattr(old, name, &mut value[..]) {
                let _ = fsetxattr(new, name, &value[..length], XattrFlags::empty());
            }
        }
    }

    /// Copies the ACL, with the group's rights held to `group_limit`. Returns whether there is one.
    pub(super) fn copy_acl(new: &File, old: &File, group_limit: u8) -> io::Result<bool> {
        let failed =
            |error: Errno| io::Error::new(error.kind(), format!("its ACL cannot be kept: {error}"));
        let mut acl = vec![0; LONGEST];
        match fgetxattr(old, ACL, &mut acl[..]) {
            Ok(length) => acl.truncate(length),
            Err(Errno::NODATA | Errno::NOTSUP | Errno::NOSYS) => {
                // The new file may have been given its folder's default ACL.
                let _ = fremovexattr(new, ACL);
                return Ok(false);
            }
            Err(error) => return Err(failed(error)),
        }
        for entry in acl.get_mut(4..).unwrap_or_default().chunks_exact_mut(8) {
            if entry[..2] == OWN_GROUP {
                entry[2] &= group_limit;
            }
        }
        fsetxattr(new, ACL, &acl, XattrFlags::empty()).map_err(failed)?;
        Ok(true)
    }
}

#[cfg(all(unix, not(target_os = "linux")))]
mod attributes {
    use super::{File, io};

    pub(super) fn copy(_new: &File, _old: &File) {}

    pub(super) fn copy_acl(_new: &File, _old: &File, _group_limit: u8) -> io::Result<bool> {
        Ok(false)
    }
}
