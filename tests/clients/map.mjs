// Uses the map at the address given, which has five objects one apart along a line.

import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { chromium } from "playwright-core";

const executablePath = process.env.CHROMIUM ?? execSync("command -v chromium").toString().trim();
const browser = await chromium.launch({ executablePath });
try {
  const page = await browser.newPage();
  const errors = [];
  page.on("pageerror", (error) => errors.push(error));
  await page.goto(`http://${process.argv[2]}/`);
  await page.getByText("Showing 5 objects").waitFor();

  // The line is fitted to the canvas, so this is a little to the right of its middle.
  const { width, height } = await page.locator("#map").boundingBox();
  await page.locator("#k").fill("3");
  await page.locator("#map").click({ position: { x: width / 2 + 20, y: height / 2 } });
  await page.locator("#nearest tr").nth(2).waitFor();
  assert.deepEqual(await page.locator("#nearest td:first-child").allTextContents(), ["<img src=x>", "d", "b"]);
  assert.equal(await page.locator("img").count(), 0);

  await page.getByRole("button", { name: "Follow" }).nth(1).click();
  await page.locator("#standing").getByText("<img src=x>, e, b").waitFor();
  await page.getByRole("button", { name: "Remove" }).click();
  assert.equal(await page.locator("#standing section").count(), 0);

  const patch = { method: "PATCH", body: JSON.stringify({ fields: { "<b>": "<img src=y>", battery: 80 } }) };
  await fetch(`http://${process.argv[2]}/v1/objects/${encodeURIComponent("<img src=x>")}`, patch);
  await page.locator("#map").click({ position: { x: width / 2, y: height / 2 } });
  await page.locator("#object").getByText("<img src=y>").waitFor();
  assert.equal(await page.locator("img").count(), 0);

  for (const [filter, shown] of [["battery >", "at character 10"], ["battery > 30", "Showing 1 objects"]]) {
    await page.locator("#where").fill(filter);
    await page.locator("#where").press("Enter");
    await page.getByText(shown).waitFor();
  }
  await page.locator("#nearest tr").nth(1).waitFor({ state: "detached" });

  // A triangle around the middle object and the one to its right.
  await page.getByRole("button", { name: "Draw a fence" }).click();
  for (const [x, y] of [[0.45, 0.3], [0.45, 0.7], [0.8, 0.5]]) {
    await page.locator("#map").click({ position: { x: width * x, y: height * y } });
  }
  await page.locator("#fence-id").fill("<img src=z>");
  await page.getByRole("button", { name: "Finish" }).click();
  const members = (count) => page.locator("#fences td:nth-child(2)").getByText(count, { exact: true }).waitFor();
  await members("2");
  await page.locator("#events").getByText("<img src=x> entered <img src=z>").waitFor();
  await fetch(`http://${process.argv[2]}/v1/objects/d`, { method: "DELETE" });
  await page.locator("#events").getByText("d left <img src=z>").waitFor();
  await members("1");
  assert.equal(await page.locator("img").count(), 0);
  await page.getByRole("button", { name: "Remove" }).click();
  await page.locator("#fences tr").waitFor({ state: "detached" });
  assert.deepEqual(errors, []);
} finally {
  await browser.close();
}
