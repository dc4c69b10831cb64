import { generate } from "selfsigned";

/** A new self-signed certificate for this machine's loopback names. */
export async function makeCertificate() {
  const pems = await generate([{ name: "commonName", value: "localhost" }], {
    keyType: "ec",
    algorithm: "sha256",
    notBeforeDate: new Date(Date.now() - 3_600_000),
    extensions: [
      { name: "basicConstraints", cA: false },
      {
        name: "subjectAltName",
        altNames: [
          { type: 2, value: "localhost" },
          { type: 7, ip: "127.0.0.1" },
        ],
      },
    ],
  });
  return { cert: pems.cert, key: pems.private };
}

/** A certificate for `name`, signed by `ca` or else by itself. */
export async function issue(
  name,
  { ca, isCa = false, altNames = [name], ...dates } = {},
) {
  const pems = await generate([{ name: "commonName", value: name }], {
    keyType: "ec",
    algorithm: "sha256",
    notBeforeDate: new Date(Date.now() - 3_600_000),
    ...dates,
    ca,
    extensions: [
      { name: "basicConstraints", cA: isCa },
      ...altNames.length === 0 ? [] : [{
        name: "subjectAltName",
        altNames: altNames.map((value) => ({ type: 2, value })),
      }],
    ],
  });
  return { cert: pems.cert, key: pems.private };
}

export const EXPIRED = {
  notBeforeDate: new Date("2020-01-01"),
  notAfterDate: new Date("2020-02-01"),
};
