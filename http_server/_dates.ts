let cachedSecond = 0;
let cachedDate = "";

/** An HTTP date (RFC 9110 §5.6.7). The present one is made once a second. */
export function httpDate(time?: number | Date): string {
  if (time !== undefined) return new Date(time).toUTCString();
  const second = Math.floor(Date.now() / 1000);
  if (second !== cachedSecond) {
    cachedSecond = second;
    cachedDate = new Date(second * 1000).toUTCString();
  }
  return cachedDate;
}

const DATE_FORMS = [
  /^\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT$/,
  /^\w{3,6}day, \d\d-\w{3}-\d\d \d\d:\d\d:\d\d GMT$/,
  /^\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/,
];

/** Milliseconds for any of the three forms of HTTP date, else NaN. */
export function parseHttpDate(text: string | undefined): number {
  if (!text || !DATE_FORMS.some((form) => form.test(text))) return NaN;
  return Date.parse(text.endsWith("GMT") ? text : `${text} GMT`);
}

/** Local time, as in `06/Nov/1994 08:49:37`. */
export function logDate(): string {
  const [, month, day, year, time] = new Date().toString().split(" ");
  return `${day}/${month}/${year} ${time}`;
}
