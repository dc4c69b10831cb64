// Writes a program that uses every public type of a release in each way that a
// user could. Each use is one line, so that an error names what broke.

import ts from "typescript";

const { ModifierFlags, SymbolFlags, TypeFormatFlags } = ts;
const FORMAT = TypeFormatFlags.NoTruncation |
  TypeFormatFlags.UseAliasDefinedOutsideCurrentScope |
  TypeFormatFlags.UseFullyQualifiedType;
/** The argument for a type parameter that takes anything, such as an API. */
const SAMPLE =
  "{ add(a: number, b?: Date): string; all: { list(): string[] } }";

/**
 * Gives lines as `{ code, owner, use }`. `owner` is the exported name that is
 * used, and `use` reads like "TCPServer.shutdown can be overridden". `compile`
 * makes a program of one source and the release, whose exports are `specifiers`.
 */
export function usesOf(compile, specifiers) {
  const imports = specifiers.map((specifier) => `import "${specifier}";`);
  const plainTypes = exportsOf(compile(imports.join("\n")))
    .map(({ name, specifier }) => `let x: import("${specifier}").${name};`);
  const compiled = compile([...imports, ...plainTypes].join("\n"));
  const { checker, file } = compiled;
  const plain = file.statements.filter(ts.isVariableStatement).map((node) =>
    checker.getTypeFromTypeNode(node.declarationList.declarations[0].type)
  );

  const writer = new UseWriter(checker);
  const exported = new Map();
  exportsOf(compiled).forEach(({ name, symbol, specifier }, i) => {
    writer.import(name, symbol, specifier, !exported.has(name));
    exported.set(name, { symbol, plainType: plain[i] });
  });
  const given = givenTypes(exported);
  for (const [name, { symbol, plainType }] of exported) {
    writer.use(name, symbol, { plainType, isGiven: given.has(name) });
  }
  return writer.lines;
}

/** What the modules that `file` imports export. */
function exportsOf({ checker, file }) {
  return file.statements.filter(ts.isImportDeclaration).flatMap((node) => {
    const module = checker.getSymbolAtLocation(node.moduleSpecifier);
    return (module ? checker.getExportsOfModule(module) : []).map((symbol) => ({
      name: symbol.name,
      specifier: node.moduleSpecifier.text,
      symbol: symbol.flags & SymbolFlags.Alias
        ? checker.getAliasedSymbol(symbol)
        : symbol,
    }));
  });
}

/**
 * The names of the types that the library hands to users' code. Any other is
 * only passed in, so it may grow wider.
 */
function givenTypes(exported) {
  const given = new Set();
  const visit = (node) => {
    if (ts.isConstructorDeclaration(node) || ts.isBlock(node)) return;
    if (ts.isFunctionDeclaration(node)) return node.type && visit(node.type);
    if (ts.isIdentifier(node) && !given.has(node.text)) {
      const symbol = exported.get(node.text)?.symbol;
      if (symbol?.flags & (SymbolFlags.Interface | SymbolFlags.TypeAlias)) {
        given.add(node.text);
        symbol.declarations.forEach(visit);
      }
    }
    ts.forEachChild(node, (child) => void visit(child));
  };
  for (const { symbol } of exported.values()) {
    if (symbol.flags & SymbolFlags.Value) visit(symbol.valueDeclaration);
  }
  return given;
}

class UseWriter {
  lines = [];
  #checker;
  #owner;

  constructor(checker) {
    this.#checker = checker;
  }

  import(name, symbol, specifier, isFirst) {
    this.#owner = name;
    const local = isFirst ? name : this.#fresh();
    const use = `${name} is exported from ${specifier}`;
    this.#add(use, `import { ${name} as ${local} } from "${specifier}";`);
    if (symbol.flags & SymbolFlags.Value) this.#add(use, `void ${local};`);
  }

  use(name, symbol, { plainType, isGiven }) {
    this.#owner = name;
    const type = this.#checker.getTypeOfSymbol(symbol);
    if (symbol.flags & SymbolFlags.Class) this.#class(name, symbol, plainType);
    else if (symbol.flags & SymbolFlags.Function) this.#calls(name, name, type);
    else if (symbol.flags & SymbolFlags.Value) this.#read(name, name, type);
    else if (symbol.flags & SymbolFlags.Interface) {
      this.#interface(name, symbol, isGiven);
    } else this.#alias(name, symbol, isGiven);
  }

  /** An alias, against a copy of its released body. */
  #alias(name, symbol, isGiven) {
    const [node] = symbol.declarations;
    const type = this.#checker.getDeclaredTypeOfSymbol(symbol);
    const copy = this.#fresh();
    const body = this.#print(type, TypeFormatFlags.InTypeAlias);
    const { parameters } = generics(node);
    this.#add(`${name} is whole`, `type ${copy}${parameters} = ${body};`);
    // Two conditional types can only be compared once they have arguments.
    const samples = node.typeParameters?.map(({ constraint }) =>
      constraint ? oneLine(constraint.getText()) : SAMPLE
    );
    const [then, now] = [copy, name].map((n) =>
      samples ? `${n}<${samples}>` : n
    );
    this.#fits(`${name} can be passed`, then, now);
    if (isGiven) this.#fits(`${name} can be read`, now, then);
  }

  #interface(name, symbol, isGiven) {
    const type = this.#checker.getDeclaredTypeOfSymbol(symbol);
    const { parameters, names } = generics(symbol.declarations[0]);
    const members = this.#membersOf(type, name);
    const keys = members.map(({ key }) => key).join(" | ") || "never";
    const now = name + names;
    this.#fits(
      `${name} needs no further member`,
      `Pick<${now}, (${keys}) & keyof ${now}>`,
      now,
      parameters,
    );
    for (const { label, key, text, isOptional } of members) {
      const today = `${now}[${key}]`;
      this.#fits(`${label} can be passed`, text, today, parameters);
      if (isGiven) this.#fits(`${label} can be read`, today, text, parameters);
      if (!isOptional) continue;
      const alone = `Pick<${now}, ${key}>`;
      this.#fits(`${label} can be left out`, "{}", alone, parameters);
    }
  }

  #fits(use, from, to, parameters = "") {
    this.#add(
      use,
      `void function ${parameters}(x: ${from}): ${to} { return x; };`,
    );
  }

  #class(name, symbol, plainType) {
    const checker = this.#checker;
    const statics = checker.getTypeOfSymbol(symbol);
    const declared = checker.getDeclaredTypeOfSymbol(symbol);
    const { parameters, names } = generics(symbol.valueDeclaration);

    for (const signature of statics.getConstructSignatures()) {
      this.#call(`${name} can be constructed`, `new ${name}`, signature);
    }
    for (const member of this.#membersOf(statics, name)) {
      this.#access(member, `${name}[${member.value}]`);
    }
    this.#subclasses(name, parameters, name + names, declared);
    // Most users leave the type arguments out, which gives members other types.
    const defaults = declared.typeParameters?.map((type) => type.getDefault());
    if (defaults?.every(Boolean)) {
      this.#subclasses(name, "", name, plainType);
    }
  }

  /** One subclass uses the members, one redeclares them, and one sets them. */
  #subclasses(name, parameters, base, type) {
    const members = this.#membersOf(type, name).map((member) =>
      parameters ? { ...member, label: `generic ${member.label}` } : member
    );
    const subclass = (write) => {
      const head = `abstract class ${this.#fresh()}${parameters}`;
      this.#add(`${name} can be extended`, `${head} extends ${base} {`);
      members.forEach(write);
      this.#add(undefined, "}");
    };
    subclass((member) => {
      const self = member.isProtected ? "this" : `(this as ${base})`;
      this.#add(undefined, `${this.#fresh()}() {`);
      this.#access(member, `${self}[${member.value}]`);
      this.#add(undefined, "}");
    });
    subclass(
      ({ label, name, field, type, isMethod, isAccessor, isProtected }) => {
        if (isAccessor) return;
        if (!isMethod) {
          return this.#add(`${label} can be redeclared`, `declare ${field};`);
        }
        const head = `${isProtected ? "protected " : ""}override ${name}`;
        const overloads = this.#checker.getNonNullableType(type)
          .getCallSignatures()
          .map((signature) => `${head}${this.#signature(signature)};`);
        this.#add(
          `${label} can be overridden`,
          `${overloads.join(" ")} ${head}(..._: any[]): any {}`,
        );
      },
    );
    subclass(({ label, name, text, isMethod, isAccessor }) => {
      if (isMethod) return;
      this.#add(
        `${label} can be overridden`,
        isAccessor
          ? `override get ${name}(): ${text} { return null!; }`
          : `override ${name}: ${text} = null!;`,
      );
    });
  }

  #access({ label, type, text, isMethod, isReadonly }, path) {
    // An index reaches a private member too, which a dot does not.
    const dotted = path.replace(/\["(\w+)"\]$/, ".$1");
    if (isMethod) return this.#calls(label, `${dotted}!`, type);
    this.#read(label, dotted, type);
    if (isReadonly) return;
    this.#add(`${label} can be assigned`, `((x: ${text}) => ${dotted} = x);`);
  }

  #read(label, path, type) {
    this.#add(`${label} can be read`, `((): ${this.#print(type)} => ${path});`);
  }

  #calls(label, path, type) {
    const callable = this.#checker.getNonNullableType(type);
    for (const signature of callable.getCallSignatures()) {
      this.#call(`${label} can be called`, path, signature);
    }
  }

  /** Calls with all arguments, and with each number of optional ones left out. */
  #call(use, path, signature) {
    const head = this.#signature(signature);
    const names = signature.parameters.map(({ name, valueDeclaration }) =>
      valueDeclaration?.dotDotDotToken ? `...${name}` : name
    );
    const types = signature.typeParameters?.map(({ symbol }) => symbol.name);
    const callee = types ? `${path}<${types}>` : path;
    for (let n = signature.minArgumentCount; n <= names.length; n++) {
      const call = `${callee}(${names.slice(0, n)})`;
      this.#add(use, `(${head} => ${call});`);
    }
  }

  /** The members that are not private. */
  #membersOf(type, owner) {
    return this.#checker.getPropertiesOfType(type).flatMap((symbol) => {
      const node = symbol.declarations?.[0];
      if (!node?.name) return [];
      const name = node.name.getText();
      const flags = ts.getCombinedModifierFlags(node);
      if (flags & ModifierFlags.Private || /^(#|\[(?!Symbol))/.test(name)) {
        return [];
      }
      const type = this.#checker.getTypeOfSymbol(symbol);
      const text = this.#print(type);
      const value = /^\[(.*)\]$/.exec(name)?.[1] ?? JSON.stringify(symbol.name);
      const isAccessor = Boolean(symbol.flags & SymbolFlags.Accessor);
      const isOptional = Boolean(symbol.flags & SymbolFlags.Optional);
      return {
        name,
        type,
        text,
        value,
        key: name.startsWith("[") ? `typeof ${value}` : value,
        label: `${node.parent.name?.text ?? owner}.${name}`,
        field: `${name}${isOptional ? "?" : ""}: ${text}`,
        isOptional,
        isAccessor,
        isMethod: Boolean(symbol.flags & SymbolFlags.Method),
        isProtected: Boolean(flags & ModifierFlags.Protected),
        isReadonly: isAccessor
          ? !(symbol.flags & SymbolFlags.SetAccessor)
          : Boolean(flags & ModifierFlags.Readonly),
      };
    });
  }

  #signature(signature) {
    // The checker calls a destructured parameter by its position, as in `__0`.
    const names = signature.parameters.map(({ name }) => name)
      .filter((name) => name.startsWith("__"));
    return bare(this.#checker.signatureToString(signature, undefined, FORMAT))
      .replace(/(?<=[(,] ?)\{[\w, =]*\}(?=\??:)/g, () => names.shift());
  }

  #print(type, flags = 0) {
    return bare(this.#checker.typeToString(type, undefined, FORMAT | flags));
  }

  #fresh() {
    return `_${this.lines.length}`;
  }

  #add(use, code) {
    this.lines.push({ owner: this.#owner, use, code });
  }
}

function generics({ typeParameters }) {
  if (!typeParameters) return { parameters: "", names: "" };
  return {
    parameters: `<${typeParameters.map((node) => oneLine(node.getText()))}>`,
    names: `<${typeParameters.map(({ name }) => name.text)}>`,
  };
}

const oneLine = (text) => text.replace(/\s+/g, " ");

/** Drops the file from each of our names, which then means today's export. */
const bare = (text) => oneLine(text).replace(/import\("[^)]*\)\./g, "");
