use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Level {
    L1,
    L2,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SystemId(pub [u8; 6]);

/// A router, or one of the LANs for which it is the designated router.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId {
    pub system: SystemId,
    /// 0 for the router itself.
    pub pseudonode: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LspId {
    pub node: NodeId,
    pub fragment: u8,
}

impl From<SystemId> for NodeId {
    fn from(system: SystemId) -> Self {
        Self { system, pseudonode: 0 }
    }
}

impl NodeId {
    pub(super) fn read(r: &mut crate::reader::Reader) -> crate::reader::Result<Self> {
        Ok(Self { system: SystemId(r.array()?), pseudonode: r.u8()? })
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        out.extend(self.system.0);
        out.push(self.pseudonode);
    }
}

impl fmt::Display for SystemId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [a, b, c, d, e, g] = self.0;
        write!(f, "{a:02x}{b:02x}.{c:02x}{d:02x}.{e:02x}{g:02x}")
    }
}

impl fmt::Display for LspId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{:02x}-{:02x}", self.node.system, self.node.pseudonode, self.fragment)
    }
}
