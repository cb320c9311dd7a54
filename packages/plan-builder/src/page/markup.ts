/** Text that is known to be HTML. Any other that goes into a page is escaped. */
export class Markup {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

type Content = Markup | string | number | readonly Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (typeof content === "object") return content.map(render).join("");
  return String(content).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

export function html(template: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(template.reduce((text, part, index) => text + render(values[index - 1]) + part));
}
