// Mailpit's chaos triggers, which refuse a share of the SMTP commands.

import type { Address } from "../_internal/base/address.ts";
import type { SMTPChannel } from "../smtpd/mod.ts";
import type { Routes } from "./_call.ts";
import { readJson } from "./_json.ts";
import { refuse } from "./_refuse.ts";

const CALM = {
  Sender: { ErrorCode: 451, Probability: 0 },
  Recipient: { ErrorCode: 451, Probability: 0 },
  Authentication: { ErrorCode: 535, Probability: 0 },
};
const COMMANDS = {
  smtp_MAIL: "Sender",
  smtp_RCPT: "Recipient",
  smtp_AUTH: "Authentication",
} as const;

function checkRange(name: string, value: number, [min, max]: number[]): void {
  if (Number.isInteger(value) && value >= min && value <= max) return;
  refuse(`${name} must be from ${min} to ${max}, not ${value}`);
}

export class Chaos {
  triggers = CALM;

  async set(request: Request): Promise<object> {
    const triggers = await readJson(request, CALM);
    for (const name of Object.values(COMMANDS)) {
      const trigger = triggers[name];
      trigger.ErrorCode ||= CALM[name].ErrorCode;
      checkRange("ErrorCode", trigger.ErrorCode, [400, 599]);
      checkRange("Probability", trigger.Probability, [0, 100]);
    }
    return this.triggers = triggers;
  }

  /** Gets in front of a channel's commands, whatever its class and the hooks. */
  disturb(channel: SMTPChannel<Address>): void {
    for (const method of ["smtp_MAIL", "smtp_RCPT", "smtp_AUTH"] as const) {
      const [name, command] = [COMMANDS[method], channel[method]];
      channel[method] = (argument) => {
        const { ErrorCode, Probability } = this.triggers[name];
        return Math.random() * 100 < Probability
          ? void channel.push(`${ErrorCode} Chaos ${name.toLowerCase()} error`)
          : command.call(channel, argument);
      };
    }
  }
}

export function chaosRoutes(chaos: Chaos | undefined): Routes {
  const off = "Chaos is not enabled: use --enable-chaos or enableChaos";
  return {
    "/api/v1/chaos": {
      GET: () => chaos?.triggers ?? refuse(off),
      PUT: ({ request }) => chaos?.set(request) ?? refuse(off),
    },
  };
}
