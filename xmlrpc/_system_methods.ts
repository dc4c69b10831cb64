// What a server says of its `system` methods, and of itself.

/** Each one's help, and its signature. */
export const SYSTEM_DOCS = {
  listMethods: ["Lists the methods of this server.", ["array"]],
  methodHelp: ["Says what a method does.", ["string", "string"]],
  methodSignature: [
    'Lists the types of a method\'s result and parameters, or says "undef".',
    ["array", "string"],
  ],
  getCapabilities: ["Lists the specifications that this server follows.", [
    "struct",
  ]],
  multicall: [
    "Runs several calls in order, and gives each one's result or fault.",
    ["array", "array"],
  ],
} as const;

/** Each URL identifies a specification, whether or not it still leads to a page. */
const ALWAYS = {
  xmlrpc: { specUrl: "http://www.xmlrpc.com/spec", specVersion: 1 },
  faults_interop: {
    specUrl: "http://xmlrpc-epi.sourceforge.net/specs/rfc.fault_codes.php",
    specVersion: 20010516,
  },
  introspect: {
    specUrl: "http://xmlrpc-c.sourceforge.net/xmlrpc-c/introspection.html",
    specVersion: 1,
  },
};
const MULTICALL = {
  specUrl: "http://www.xmlrpc.com/discuss/msgReader$1208",
  specVersion: 1,
};
const NIL = {
  specUrl: "http://www.ontosys.com/xml-rpc/extensions.php",
  specVersion: 1,
};

export function capabilities(
  has: { multicall: boolean; nil: boolean },
): object {
  return {
    ...ALWAYS,
    ...has.multicall && { "system.multicall": MULTICALL },
    ...has.nil && { nil: NIL },
  };
}
