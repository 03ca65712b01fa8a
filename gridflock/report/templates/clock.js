"use strict";
// A time axis counts minutes since 1970. Its labels are the community's clock, not the reader's.
const DAY = 1440;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

function offsetAt(clock, minutes) {
  return (clock.filter(([from]) => from <= minutes).pop() ?? clock[0])[1];
}

function wallTime(clock, minutes) {
  const date = new Date((minutes + offsetAt(clock, minutes)) * 60000);
  const month = MONTHS[date.getUTCMonth()];
  return {
    time: date.toISOString().slice(11, 16),
    day: `${date.getUTCDate()} ${month}`,
    month: `${month} ${date.getUTCFullYear()}`,
    months: date.getUTCFullYear() * 12 + date.getUTCMonth(),
    first: date.getUTCDate() === 1,
  };
}

function timeTicks(clock, [from, to], most) {
  const rough = (to - from) / most;
  const step = [1, 5, 15, 30, 60, 120, 180, 360, 720, DAY, 2 * DAY, 7 * DAY, 14 * DAY].find((each) => each >= rough);
  const months = [1, 2, 3, 6, 12, 24].find((each) => each * 30 * DAY >= rough) ?? 60;
  const stride = step ?? DAY;
  const tickvals = [];
  for (const offset of new Set(clock.map((each) => each[1]))) {
    for (let at = Math.ceil((from + offset) / stride) * stride - offset; at <= to; at += stride) {
      const wall = wallTime(clock, at);
      if (offsetAt(clock, at) === offset && (step || (wall.first && wall.months % months === 0))) tickvals.push(at);
    }
  }
  tickvals.sort((a, b) => a - b);
  const ticktext = tickvals.map((at, index) => {
    const { time, day, month } = wallTime(clock, at);
    if (!step) return month;
    if (step >= DAY) return day;
    return time === "00:00" || index === 0 ? `${time}<br>${day}` : time;
  });
  return { tickvals, ticktext };
}
