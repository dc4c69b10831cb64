// The route that takes mail over HTTP.

import { HttpError } from "../_internal/http/head.ts";
import type { Envelope } from "../smtpd/mod.ts";
import type { Routes } from "./_call.ts";
import { compose, DRAFT } from "./_compose.ts";
import { readJson } from "./_json.ts";

/** What is said of a sender who has had no SMTP session. */
const NO_SESSION = {
  peer: { hostname: "0.0.0.0", port: 0 },
  greeting: "",
  secure: false,
  mailOptions: [],
};

/** `keep` stores a message and gives its id. `user` is the API's login. */
export function sendRoutes(
  keep: (envelope: Envelope) => Promise<string>,
  { maxSize, user }: { maxSize: number; user: string | undefined },
): Routes {
  return {
    "/api/v1/send": {
      async POST({ request }) {
        try {
          const mail = await compose(await readJson(request, DRAFT, maxSize));
          const rcptOptions = mail.rcptTos.map(() => []);
          return {
            ID: await keep({ ...NO_SESSION, ...mail, rcptOptions, user }),
          };
        } catch (error) {
          if (!(error instanceof HttpError)) throw error;
          return Response.json({ Error: error.message }, {
            status: error.status,
          });
        }
      },
    },
  };
}
